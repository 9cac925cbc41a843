import { quote } from '../../core/text.js'
import { badOption, isSaipError } from '../../system/errors.js'
import { contentTypeIn, encodingIn, isEnvelope, LABEL, partsOf } from './envelope.js'
import { loadInput, nameOf, type TranscriptInput } from './input.js'
import { MAX_ENVELOPE } from './limits.js'
import { faultInContentHash } from './metadata.js'
import { refuseLaterFormat, refuseLaterRecord } from './record.js'
import { type Findings, findingsOf, ofKind, type Rule, type TranscriptFault } from './rules.js'
import { agentRecord, entries, sessionTrace, traceMetadata } from './schema.js'
import { openCbor } from './syntax/cbor.js'
import type { Encoding, Item } from './syntax/item.js'
import { openDocument } from './syntax/open.js'

const RULES = { record: agentRecord, session: sessionTrace, entries }

export interface CheckTranscriptOptions {
  /** Which of the draft's roots it must be. The default, `record`, takes a signed one too. */
  rule?: keyof typeof RULES
}

export interface TranscriptCheck {
  valid: boolean
  /** Of an `envelope`, the signature is not checked. */
  rule: keyof typeof RULES | 'envelope'
  encoding: Encoding
  /** The first 100 of `faultCount`. */
  faults: TranscriptFault[]
  faultCount: number
  /** Valid by the CDDL, but against the draft's advice; or left unchecked. */
  warnings: TranscriptFault[]
}

const bytes = ofKind('a byte string', 'bytes')

/** Bytes inside an envelope that cannot be read are one fault of it. */
const opened = (path: string, findings: Findings, open: () => Item): Item | undefined => {
  try {
    return open()
  } catch (error) {
    if (!isSaipError(error)) throw error
    return void findings.fault(path, error.message.replace(/^It /, ''))
  }
}

const checkUnprotected = (unprotected: Item, findings: Findings): void => {
  ofKind('a map', 'map')(unprotected, '.unprotected', findings)
  for (const [label, value] of unprotected.members()) {
    if (label === LABEL.metadata) traceMetadata(value, `.unprotected[${label}]`, findings)
    else findings.fault('.unprotected', `has the label ${quote(label)}, and may have only ${LABEL.metadata}`)
  }
}

/** By the signed content type, as `verify` tells it. */
const encodingOfPayload = (header: Item, findings: Findings): Encoding | undefined => {
  const content = header.kind === 'bytes' ? (header.scalar() as Uint8Array) : undefined
  const fields = content?.length ? opened('.protected', findings, () => openCbor(content, 'It')) : undefined
  return encodingIn(contentTypeIn(fields) ?? '')
}

const signedRecord =
  (what: string): Rule =>
  (root, path, findings) => {
    const [header, unprotected, payload, signature] = partsOf(root) ?? []
    if (!header || !unprotected || !payload || !signature)
      return findings.fault(path, 'must be an array of four: protected, unprotected, payload and signature')
    refuseLaterFormat(unprotected.get(LABEL.metadata, 'trace-format')?.text(), what)
    bytes(header, '.protected', findings)
    checkUnprotected(unprotected, findings)
    ofKind('a byte string, or null', 'bytes', 'null')(payload, '.payload', findings)
    bytes(signature, '.signature', findings)

    const encoding = encodingOfPayload(header, findings)
    if (payload.kind === 'null') findings.warn('.payload', 'is detached, and was not checked')
    if (payload.kind !== 'bytes') return
    const content = payload.scalar() as Uint8Array
    const mismatch = faultInContentHash(unprotected, content)
    if (mismatch) findings.fault(`.unprotected[${LABEL.metadata}].content-hash`, mismatch)
    if (!encoding) return findings.warn('.payload', 'is not signed as a record, and was not checked')
    const record = opened('.payload', findings, () => openDocument(content, 'It'))
    if (!record) return
    if (record.encoding !== encoding)
      findings.fault('.payload', `is not ${encoding}, as its content type says`)
    refuseLaterRecord(record, what)
    agentRecord(record, '.payload', findings)
  }

/** Checks a record in JSON or CBOR against the draft's CDDL. Throws if it is not well formed, or is of the later revision. */
export const checkTranscript = async (
  input: TranscriptInput,
  { rule = 'record' }: CheckTranscriptOptions = {},
): Promise<TranscriptCheck> => {
  if (!Object.hasOwn(RULES, rule)) badOption(`rule is ${quote(rule)}, but must be record, session or entries`)
  const what = nameOf(input, 'The transcript')
  const root = openDocument(loadInput(input, MAX_ENVELOPE), what)
  const isSigned = rule === 'record' && isEnvelope(root)
  if (rule === 'record') refuseLaterRecord(root, what)
  const { faults, faultCount, warnings } = findingsOf(isSigned ? signedRecord(what) : RULES[rule], root)
  return {
    valid: !faultCount,
    rule: isSigned ? 'envelope' : rule,
    encoding: root.encoding,
    faults,
    faultCount,
    warnings,
  }
}
