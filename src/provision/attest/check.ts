import { createHash } from 'node:crypto'
import { recordName } from '../../core/id.js'
import { saipError } from '../../core/signing/error.js'
import { DEFAULT_TTL } from '../../dns/zone-write.js'
import { bytesOf, readMessage } from '../../system/attest/messages.js'
import type { TpmFacts } from './endorsement.js'
import { challengeFolder, readPending, spendPending } from './pending.js'

export interface CheckOptions {
  /** The folder that `createChallenge` was given. */
  challenges?: string
}

/** A record whose key is proved to be in a TPM. As JSON, it is a row of a manifest. */
export interface AttestedRecord {
  id: string
  name: string
  ttl: number
  txt: string
  tpm: TpmFacts
}

/** Checks a device's answer. A challenge passes once, and a wrong answer does not use it up. */
export const checkAnswer = async (text: string, options: CheckOptions = {}): Promise<AttestedRecord> => {
  const { challenge, proof } = readMessage('answer', text)
  const dir = challengeFolder(options.challenges)
  const { id, txt, tpm, proofHash } = await readPending(dir, challenge)
  // Hashes are compared, so the time that this takes tells nothing of the proof.
  if (createHash('sha256').update(bytesOf(proof)).digest('hex') !== proofHash) {
    throw saipError(
      'SAIP_ATTEST_ANSWER',
      `The answer for ${id} is wrong: it is not from the certified TPM holding that key, or is for another record or challenge. Do not publish the record`,
    )
  }
  await spendPending(dir, challenge)
  return { id, name: recordName(id), ttl: DEFAULT_TTL, txt, tpm }
}
