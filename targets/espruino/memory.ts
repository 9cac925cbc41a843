// Espruino cannot be trusted to report running out of memory: it may cut a string, or end the program's timer. So we look first.

import { fail } from './fail.js'

export type Body = string | Uint8Array

/** Variables for the calls themselves, the header and a reply. */
const WORKING_VARIABLES = 420
/** A variable holds at least 9 bytes of a string, and a body may be held 4 times: as bytes, for the blob, and twice as it leaves. */
const BYTES_PER_VARIABLE = 2.25
/** For the blob, which Espruino's own guard does not cover. */
const STACK_BYTES = 2600

export const noMemory = (): never => fail('SAIP_NO_MEMORY', 'Out of memory; send less')

/** Text as UTF-8, or bytes, as one string whose length is in bytes on every build of Espruino. It makes sure of room to send them. */
export const toBytes = (given: Body | undefined, working?: number): string => {
  const data = given === undefined ? '' : given
  if (typeof data !== 'string' && !(data instanceof Uint8Array))
    fail('SAIP_BAD_REQUEST', 'Body must be text or bytes')
  const needed = (working || WORKING_VARIABLES) + data.length / BYTES_PER_VARIABLE
  const memory = process.memory(false)
  // Collecting garbage takes long, so it is done only if it might help.
  if ((memory.stackFree as number) < STACK_BYTES || (memory.free < needed && process.memory().free < needed))
    noMemory()
  const bytes = E.toString('', data)
  return bytes.length > data.length ? toBytes(bytes, working) : bytes
}
