// One line of a collector's log, by itself. `export` and `verify --history` judge it alike.

import { requestChecker } from '../../../../collector/audit/request-check.js'
import { type Entry, receiptIn } from '../../../../collector/entry.js'
import { type Receipt, UNCHAINED } from '../../../../core/receipt.js'
import { chooseBackend } from '../../../../crypto/choose.js'
import { hashText } from '../../../../crypto/hash.js'
import { receiptChecker } from '../../../../crypto/receiver-keys.js'
import type { RecordSource } from '../../../../dns/source.js'
import { isSaipError, messageOf } from '../../../../system/errors.js'

export interface ValidReceipt extends Receipt {
  /** The collector's, in base64url. */
  key: string
  hash: string
}

export type CheckedLine = { fault: string } | { nonce: string; receipt?: ValidReceipt }

export type LineCheck = (text: string, entry: Entry) => Promise<CheckedLine>

const MAX_KEYS = 64

const faultInReceipt = (entry: Entry, receipt: Receipt): string | undefined => {
  // Whoever can send a request again can have a duplicate's receipt, which is signed and in no chain.
  if (receipt.chain === UNCHAINED.chain || !receipt.reason.startsWith('stored'))
    return 'Its receipt is not one for storing it'
  if (entry.received !== receipt.time) return 'Its time of receipt is not the signed one'
  return !entry.violation === (receipt.reason === 'stored')
    ? undefined
    : 'It and its receipt disagree about a violation'
}

/** Without `records`, a request is held against the record in its line. Without `receivers`, no receipt is looked at. */
export const lineChecker = async (
  records: RecordSource | undefined,
  receivers: string[],
): Promise<LineCheck> => {
  const checkReceipt = receivers.length
    ? receiptChecker(receivers, await chooseBackend(), hashText, MAX_KEYS)
    : undefined
  // The verifier makes a verdict of DNS that does not answer. Here that is no fault of the line's.
  let outage: unknown
  const watched: RecordSource = async (name) => {
    try {
      return await (records as RecordSource)(name)
    } catch (error) {
      outage = error
      throw error
    }
  }
  const checkRequest = requestChecker(records && watched)

  return async (text, entry) => {
    const { subject, fault } = await checkRequest(text, entry).catch((error) => ({
      subject: undefined,
      fault: isSaipError(error) ? messageOf(error) : 'It is not as a collector writes a line',
    }))
    if (outage) throw outage
    if (fault || !subject) return { fault: fault ?? 'Its request is not bound to its body' }
    if (!checkReceipt || entry.receipt === undefined) return { nonce: subject.nonce }
    const receipt = receiptIn(entry)
    const signed = receipt && checkReceipt(subject, receipt)
    if (!receipt || !signed)
      return { fault: 'Its receipt is not for this request, or is by none of these receivers' }
    const wrong = faultInReceipt(entry, receipt)
    return wrong ? { fault: wrong } : { nonce: subject.nonce, receipt: { ...receipt, ...signed } }
  }
}
