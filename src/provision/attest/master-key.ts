// Judges what a device says of its master key. The TPM later confirms it, since the credential is for the hash of these bytes.

import { createHash } from 'node:crypto'
import { readRecord } from '../../core/record-read.js'
import { saipError } from '../../core/signing/error.js'
import { bytesOf, type Request } from '../../system/attest/messages.js'
import { ALG, hasAttribute, readPublicArea } from '../../system/attest/public-area.js'
import { messageOf } from '../../system/errors.js'
import { join, u16 } from '../../system/marshal.js'

/** Not SHA-1, under which two public areas can be made to share a name. */
const NAME_HASHES = { [ALG.SHA256]: 'sha256', [ALG.SHA384]: 'sha384', [ALG.SHA512]: 'sha512' }

/** A TPM gives these three together only to a key that it made itself and will never let out. */
const NEVER_OUTSIDE = ['fixedTPM', 'fixedParent', 'sensitiveDataOrigin'] as const

const badRequest = (why: string): Error => saipError('SAIP_ATTEST_INPUT', `The request is not valid. ${why}`)

const publicKeyIn = (txt: string): Uint8Array => {
  try {
    // A manifest's reader trims and unquotes a cell, and must find nothing to change in this one.
    const record = txt.startsWith('v=saip1') && txt === txt.trim() ? readRecord(txt) : undefined
    if (record) return record.pk
  } catch (error) {
    throw badRequest(messageOf(error))
  }
  throw badRequest('Its record must start with v=saip1, and end without a blank')
}

/** The key's TPM name, if the public area is that of the record's key and shows that it cannot be copied. */
export const nameOfMasterKey = ({ id, txt, publicArea }: Request): Buffer => {
  const refuse = (why: string): never => {
    throw saipError('SAIP_ATTEST_KEY', `The key of ${id} ${why}. Make a new one with \`saip init --key tpm\``)
  }
  const pk = publicKeyIn(txt)
  const area = readPublicArea(bytesOf(publicArea), () => badRequest('Its public area is cut short'))
  if (pk.length === 32) refuse('is a software key: its record has an Ed25519 pk')
  if (!area.publicKey?.equals(pk)) refuse("is not the TPM key that it shows: the record's pk is another")
  const lacking = NEVER_OUTSIDE.filter((name) => !hasAttribute(area, name))
  if (lacking.length)
    refuse(
      `was imported or can be exported, so it may have a copy outside the TPM: it lacks ${lacking.join(', ')}`,
    )
  if (!hasAttribute(area, 'sign') || hasAttribute(area, 'restricted'))
    refuse('is not an unrestricted signing key')
  const hash =
    NAME_HASHES[area.nameAlg] ?? refuse('has a name algorithm other than SHA-256, SHA-384 or SHA-512')
  return join(u16(area.nameAlg), createHash(hash).update(area.bytes).digest())
}
