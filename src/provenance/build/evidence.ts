// Reads files of evidence. Nothing that comes out of here has had its signature checked.

import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { readJson } from '../json.js'
import { IN_TOTO, type OpenedEnvelope, openEnvelope } from './dsse.js'
import { readJsonFile } from './json-file.js'
import { readStatement, SLSA_V1, STATEMENT_TYPE, type Statement, textAt, valueAt } from './statement.js'

export interface Evidence {
  /** Its file and line, safe to print. */
  place: string
  statement: Statement
  envelope: OpenedEnvelope
  /** The Sigstore bundle that it came in. */
  bundle?: unknown
}

const MAX_ENVELOPES = 4096
const MAX_TOTAL_BYTES = 64 * 2 ** 20

/** Some builders put SLSA v1 in the older statement, which has the same fields. */
const STATEMENT_TYPES = [STATEMENT_TYPE, 'https://in-toto.io/Statement/v0.1']

/** Gives the reason instead, for something that is whole but of another kind. */
const readOne = (value: unknown, place: string): Evidence | string => {
  const isBundle = textAt(value, 'mediaType')?.startsWith('application/vnd.dev.sigstore.bundle')
  const sealed = isBundle ? valueAt(value, 'dsseEnvelope') : value
  if (isBundle && !sealed) return 'is a Sigstore bundle with no statement'
  if (valueAt(sealed, 'payloadType') === undefined && valueAt(sealed, 'payload') === undefined)
    return textAt(value, '_type')
      ? 'is a statement with no signature'
      : 'is not a DSSE envelope or a Sigstore bundle'

  const envelope = openEnvelope(sealed, place)
  if (envelope.type !== IN_TOTO) return `holds ${quote(envelope.type)}, and not an in-toto statement`
  const json = readJson(envelope.payload, { what: `The statement in ${place}`, code: 'SAIP_BAD_EVIDENCE' })
  const [type = '', predicate = ''] = [textAt(json, '_type'), textAt(json, 'predicateType')]
  if (!STATEMENT_TYPES.includes(type)) return `is of the type ${quote(type)}, and not an in-toto statement`
  if (predicate !== SLSA_V1) return `states ${quote(predicate)}, and not SLSA provenance v1`
  return { place, statement: readStatement(json, place), envelope, bundle: isBundle ? value : undefined }
}

export const readEvidence = (paths: readonly string[]): { evidence: Evidence[]; ignored: string[] } => {
  const [evidence, ignored]: [Evidence[], string[]] = [[], []]
  let total = 0
  for (const path of new Set(paths)) {
    const { bytes, values } = readJsonFile(path, 'SAIP_BAD_EVIDENCE', MAX_ENVELOPES)
    total += bytes
    if (total > MAX_TOTAL_BYTES || evidence.length + ignored.length + values.length > MAX_ENVELOPES) {
      throw saipError(
        'SAIP_TOO_LARGE',
        `The evidence is over the limit of ${MAX_ENVELOPES} envelopes or ${MAX_TOTAL_BYTES} bytes. Name only that for this artifact and its inputs`,
      )
    }
    for (const { value, place } of values) {
      const one = readOne(value, place)
      if (typeof one === 'string') ignored.push(`${place} ${one}`)
      else evidence.push(one)
    }
  }
  return { evidence, ignored }
}
