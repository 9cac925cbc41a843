import { printable, quote } from '../../../../core/text.js'
import type { RecordSource } from '../../../../dns/source.js'
import type { HandleOptions } from '../../../../provenance/handles/resolver.js'
import { type VerifiedTranscript, verifyTranscript } from '../../../../provenance/transcript/verify.js'
import { usageError } from '../../../args.js'
import { readHandleOptions } from '../../../flags/handles.js'
import { note, print, printJson, warn } from '../../../output.js'
import type { Step } from '../../../steps.js'
import { type FLAGS, inputOf, RECORD_FLAGS } from './flags.js'
import type { CheckedHistory } from './history-check.js'
import { describeHistory } from './history-format.js'
import { openOut } from './out.js'

const describePayload = ({ summary, format, faults: [fault] }: VerifiedTranscript): string => {
  if (summary) return `a valid record, ${quote(summary.id)}`
  return fault
    ? `not a valid record, since ${printable(`${fault.path} ${fault.message}`)}`
    : `a vendor's file, in the format ${quote(format)}`
}

const describe = (verdict: VerifiedTranscript): string =>
  `The signature is verified.
  Signer: ${verdict.signer}
  Key: ${verdict.key}, ${verdict.dnssec ? 'with' : 'without'} DNSSEC
  Payload: ${describePayload(verdict)}
  SHA-256: ${verdict.sha256}`

const describeChecked = (history: CheckedHistory): string =>
  [
    ...history.faults.map(({ path, message }) => `${path}: ${printable(message)}`),
    `The history of ${quote(history.device)} ${history.faults.length ? 'has faults' : 'was checked again'}.`,
    describeHistory(history),
  ].join('\n')

/** A device's record that lacks the DNSSEC which was asked for counts as none. */
const deviceRecords =
  ({ records, requireDnssec }: HandleOptions): RecordSource =>
  async (name) => {
    const answer = await (records as RecordSource)(name)
    return requireDnssec && !answer.dnssec ? { ...answer, records: [] } : answer
  }

export const verify: Step<typeof FLAGS> = {
  flags: [...RECORD_FLAGS, 'payload', 'signer', 'history', 'receiver', 'out', 'json'],
  async run(values, file) {
    const { json, out, receiver } = values
    if (json && out === '-') usageError('--json does not go with --out -')
    const input = inputOf(file)
    const write = out === undefined ? undefined : openOut(out, 'payload')
    const say = out === '-' ? note : print
    const options = readHandleOptions(values)
    const verdict = await verifyTranscript(input, {
      ...options,
      payload: values.payload === undefined ? undefined : inputOf(values.payload),
      signers: values.signer.length ? values.signer : undefined,
    })
    if (!verdict.verified) {
      if (json) printJson(verdict)
      else say(`It does not verify (${verdict.reason}). ${printable(verdict.detail)}.`)
      return 1
    }

    let history: CheckedHistory | undefined
    if (values.history || receiver.length) {
      const { checkHistory } = await import('./history-check.js')
      const records = values.history === 'dns' ? deviceRecords(options) : undefined
      history = await checkHistory(verdict, records, receiver)
    }
    await write?.(verdict.payload)
    if (json) printJson({ ...verdict, payload: undefined, history })
    else say(history ? `${describe(verdict)}\n${describeChecked(history)}` : describe(verdict))
    if (history?.uncheckedReceipts)
      warn("the receipts were not checked; give the collector's key with --receiver")
    if (history?.keys === 'log' && history.verifiedReceipts < history.requests)
      warn("without a verified receipt, only this file says that a key was the device's; give --history dns")
    return history?.faults.length ? 1 : 0
  },
}
