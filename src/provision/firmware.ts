// An identity for the agent in C. docs/c-agent.md has the image's format, and firmware-glue/image.c reads it.

import { randomBytes } from 'node:crypto'
import { checkId } from '../core/id.js'
import { badRecord, readRecord } from '../core/record-read.js'
import { nodePlatform } from '../crypto/node-platform.js'

export interface FirmwareIdentity {
  id: string
  record: string
  /** Absent if a secure element has the master key. */
  seed?: Uint8Array
  receivers: Uint8Array[]
}

const IMAGE_VERSION = 1
const AT = { version: 4, hasSeed: 5, receiverCount: 6, length: 8, secret: 12, seed: 44, receivers: 76 }
const CHECK_BYTES = 8

const checkIdentity = ({ id, record }: FirmwareIdentity): void => {
  checkId(id)
  if (!readRecord(record)) badRecord('it has no v=saip1')
  if (/[^\t -~]/.test(record)) badRecord('the agent in C takes only printable ASCII')
}

/** With a new secret each time. */
export const firmwareImage = (identity: FirmwareIdentity): Buffer => {
  checkIdentity(identity)
  const { id, record, seed, receivers } = identity
  const texts = Buffer.from(`${id}\0${record}\0`)
  const image = Buffer.concat([Buffer.alloc(AT.receivers), ...receivers, texts, Buffer.alloc(CHECK_BYTES)])
  image.write('SAIP')
  image[AT.version] = IMAGE_VERSION
  image[AT.hasSeed] = seed ? 1 : 0
  image[AT.receiverCount] = receivers.length
  image.writeUInt32BE(image.length, AT.length)
  image.set(randomBytes(32), AT.secret)
  if (seed) image.set(seed, AT.seed)
  const checkAt = image.length - CHECK_BYTES
  image.set(nodePlatform.sha256(image.subarray(0, checkAt)).subarray(0, CHECK_BYTES), checkAt)
  return image
}

const cBytes = (name: string, bytes: Uint8Array): string => {
  const hex = Array.from(bytes, (byte) => `0x${byte.toString(16).padStart(2, '0')},`)
  const rows = Array.from({ length: hex.length / 16 }, (_, i) => hex.slice(16 * i, 16 * i + 16).join(' '))
  return `static const uint8_t ${name}[${bytes.length}] = {\n    ${rows.join('\n    ')}\n};\n`
}

/** `?` is escaped too, since two of them can start a trigraph. Short pieces keep within every compiler's line. */
const cString = (text: string): string =>
  (text.match(/.{1,96}/g) ?? [''])
    .map((piece) => `"${piece.replace(/["\\?]/g, '\\$&').replaceAll('\t', '\\t')}"`)
    .join('\n    ')

/** A C file that defines `saip_device`, with a new secret each time. It compiles as C++ too. */
export const firmwareSource = (identity: FirmwareIdentity): string => {
  checkIdentity(identity)
  const { id, record, seed, receivers } = identity
  const arrays = [
    seed && cBytes('seed', seed),
    cBytes('secret', randomBytes(32)),
    receivers.length && cBytes('receivers', Buffer.concat(receivers)),
  ]
  return `/* Written by \`saip firmware\`, for one board. It is secret: keep it out of version control. */
#include "saip.h"

${arrays.filter(Boolean).join('')}
const saip_identity saip_device = {
    ${cString(id)},
    ${cString(record)},
    ${seed ? 'seed' : '0'}, secret, ${receivers.length ? 'receivers' : '0'}, ${receivers.length}
};
`
}
