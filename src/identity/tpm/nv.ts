// Reading what a TPM stores. Section numbers are of the TPM 2.0 Library, Part 3.

import { join, Reader, u16, u32 } from '../../system/marshal.js'
import { password, RH_OWNER } from './commands.js'
import type { Tpm } from './connection.js'
import { asOwner } from './passwords.js'
import { cutShort, hasCode, RC } from './response-codes.js'

const CAP_HANDLES = 1
const CAP_TPM_PROPERTIES = 6
const PT_NV_BUFFER_MAX = 0x12c
/** TPMA_NV. */
const NV = { authRead: 1 << 18, written: 1 << 29 }
const MAX_HANDLES = 64
const READ_SIZE = { least: 64, most: 1024 }

/** 30.2. Resolves with the list, which starts with its count. */
const getCapability = async (tpm: Tpm, capability: number, first: number, count: number): Promise<Reader> => {
  const body = join(u32(capability), u32(first), u32(count))
  const response = await tpm.run({ name: 'GetCapability', code: 0x17a, body, repeatable: true })
  response.take(5) // moreData and capability
  return response
}

/** The first 64 handles that are in use from `first` to `last`, in order. */
export const listHandles = async (tpm: Tpm, first: number, last: number): Promise<number[]> => {
  const list = await getCapability(tpm, CAP_HANDLES, first, MAX_HANDLES)
  const length = Math.min(list.u32(), MAX_HANDLES)
  return Array.from({ length }, () => list.u32()).filter((handle) => handle <= last)
}

const largestRead = async (tpm: Tpm): Promise<number> => {
  const list = await getCapability(tpm, CAP_TPM_PROPERTIES, PT_NV_BUFFER_MAX, 1)
  const stated = list.u32() && list.u32() === PT_NV_BUFFER_MAX ? list.u32() : 0
  return Math.max(READ_SIZE.least, Math.min(stated, READ_SIZE.most))
}

/** 31.6. */
const describe = async (tpm: Tpm, index: number): Promise<{ attributes: number; size: number }> => {
  const response = await tpm.run({ name: 'NV_ReadPublic', code: 0x169, body: u32(index), repeatable: true })
  const area = new Reader(response.sized(), cutShort)
  area.take(6) // nvIndex and nameAlg
  const attributes = area.u32()
  area.sized() // authPolicy
  return { attributes, size: area.u16() }
}

/** 31.13. All that an index holds, or nothing if it is absent or was never written. */
export const readNv = async (
  tpm: Tpm,
  index: number,
  options: { tpmOwnerPassword?: string },
): Promise<Buffer | undefined> => {
  const found = await describe(tpm, index).catch((error) =>
    hasCode(error, RC.HANDLE) ? undefined : Promise.reject(error),
  )
  if (!found || !(found.attributes & NV.written)) return undefined
  const step = await largestRead(tpm)
  const readAs = async (reader: number, secret?: Uint8Array): Promise<Buffer> => {
    const pieces: Buffer[] = []
    for (let offset = 0; offset < found.size; offset += step) {
      const size = Math.min(step, found.size - offset)
      const body = join(u32(reader), u32(index), password(secret), u16(size), u16(offset))
      const response = await tpm.run({
        name: 'NV_Read',
        code: 0x14e,
        body,
        authorised: true,
        repeatable: true,
      })
      response.u32() // parameterSize
      pieces.push(response.sized())
    }
    return join(...pieces)
  }
  return found.attributes & NV.authRead ? readAs(index) : asOwner(options, (owner) => readAs(RH_OWNER, owner))
}
