import { checkId } from '../../core/id.js'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { hash } from '../../crypto/hash.js'
import type { MasterKey } from '../../crypto/master-key.js'
import { badOption, isSaipError } from '../../system/errors.js'
import { handleOption } from '../handles/handle.js'
import {
  recordContentType,
  startsAsEnvelope,
  toBeSigned,
  vendorContentType,
  writeEnvelope,
  writeProtected,
} from './envelope.js'
import { handOver, loadInput, nameOf, type TranscriptInput } from './input.js'
import { badTranscript, MAX_TRANSCRIPT } from './limits.js'
import { guessFormat, recordMetadata, startOf, vendorMetadata } from './metadata.js'
import { RECORD_FORMAT, requireRecord } from './record.js'
import type { Item } from './syntax/item.js'
import { openDocument, startsAsCbor } from './syntax/open.js'

/** A `HandleSigner`, or a SAIP id with its master key. */
export type TranscriptSigner = Pick<MasterKey, 'publicKey' | 'sign'> & ({ handle: string } | { id: string })

export interface SignTranscriptOptions {
  signer: TranscriptSigner
  /** Leave the payload out of the envelope. */
  detached?: boolean
  /**
   * `ietf-vac-v2.0` for a record, or a vendor's format such as `claude-jsonl` to sign the bytes unchecked.
   * By default, what looks like a record must be a valid one, and all else is a vendor's file.
   */
  format?: string
}

export interface SignedTranscript {
  /** A tagged COSE_Sign1. */
  envelope: Uint8Array
  /** The SAIP id or `~handle`. */
  signer: string
  format: string
  /** Of the payload, in hex. */
  sha256: string
}

const AS_IT_IS = "Mend it, or sign it unchecked as a vendor's file with --format NAME"

/** Keys that only the draft uses. In a file that cannot be read, they tell a damaged record from a vendor's file. */
const RECORD_KEYS =
  /"(?:agent-meta|file-attribution|recording-agent)"\s*:|^\W*version"\s*:\s*"[23]\.\d\.\d[\w-]*"\W*(?:id|created)"/

const isMeantAsRecord = (root: Item): boolean =>
  !!(root.get('session', 'agent-meta') ?? root.get('file-attribution')) ||
  ['version', 'id', 'created', 'session'].filter((key) => root.get(key)).length >= 3 ||
  !!(root.get('version') && (root.get('id') ?? root.get('created')) && root.members().length <= 3)

/** The record in a file of unknown format. Nothing if it is a vendor's. */
const recordIn = (payload: Uint8Array, what: string): Item | undefined => {
  if (startsAsEnvelope(payload)) badTranscript(`${what} is signed already. Give the record itself`)
  let root: Item
  try {
    root = openDocument(payload, what)
  } catch (error) {
    if (!isSaipError(error)) throw error
    // Without its zeros, UTF-16 shows the same keys.
    const isDamaged = startsAsCbor(payload) || RECORD_KEYS.test(startOf(payload).replaceAll('\0', ''))
    return isDamaged ? badTranscript(`${error.message}. ${AS_IT_IS}`) : undefined
  }
  return isMeantAsRecord(root) ? root : undefined
}

const describePayload = (payload: Uint8Array, what: string, given: string | undefined, sha256: string) => {
  let root: Item | undefined
  if (given === RECORD_FORMAT) root = openDocument(payload, what)
  else if (given === undefined) root = recordIn(payload, what)
  if (root) {
    requireRecord(root, what, AS_IT_IS)
    const contentType = recordContentType(root.encoding)
    return { format: RECORD_FORMAT, contentType, metadata: recordMetadata(root, sha256) }
  }
  const format = given ?? guessFormat(payload)
  return { format, contentType: vendorContentType(format), metadata: vendorMetadata(payload, format, sha256) }
}

const checkFormat = (format: string | undefined): void => {
  if (format === undefined || format === RECORD_FORMAT) return
  if (!/^[\w.+-]{1,64}$/.test(format) || /^ietf-vac/i.test(format))
    badOption(
      `The format is ${quote(format)}, but must be ${RECORD_FORMAT} or a vendor's, such as claude-jsonl`,
    )
}

const kidOf = (signer: TranscriptSigner): string => {
  const isHandle = !!signer && 'handle' in signer
  const length = signer?.publicKey?.length
  if (length !== 32 && (isHandle || length !== 33))
    badOption('signer must be a handle with its Ed25519 key, or a SAIP id with its Ed25519 or P-256 key')
  return isHandle ? handleOption(signer.handle) : checkId(signer.id)
}

/** Signs the bytes as they are, in a COSE_Sign1. */
export const signTranscript = async (
  input: TranscriptInput,
  { signer, detached, format: given }: SignTranscriptOptions,
): Promise<SignedTranscript> => {
  const kid = kidOf(signer)
  checkFormat(given)
  const what = nameOf(input, 'The transcript')
  const loaded = loadInput(input, MAX_TRANSCRIPT)
  if (!loaded.length) badTranscript(`${what} is empty`)
  const sha256 = hash('sha256', loaded, 'hex')
  const { format, contentType, metadata } = describePayload(loaded, what, given, sha256)

  const header = await writeProtected(signer.publicKey.length === 33 ? 'ES256' : 'EdDSA', contentType, kid)
  const signature = await signer.sign(await toBeSigned(header, loaded))
  if (signature?.length !== 64) throw saipError('SAIP_BAD_KEY', 'The key did not sign in 64 bytes')
  const envelope = await writeEnvelope(header, metadata, detached ? undefined : loaded, signature)
  return { envelope: handOver(envelope), signer: kid, format, sha256 }
}
