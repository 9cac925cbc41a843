import { checkId } from '../../../../core/id.js'
import { RECORD_FORMAT } from '../../../../provenance/transcript/record.js'
import { signTranscript } from '../../../../provenance/transcript/sign.js'
import { usageError } from '../../../args.js'
import { readTime } from '../../../flags/common.js'
import { readRecordSource } from '../../../flags/record-source.js'
import { note, warn } from '../../../output.js'
import type { Step } from '../../../steps.js'
import { type FLAGS, SIGNER_FLAGS, type TranscriptValues } from './flags.js'
import { describeHistory } from './history-format.js'
import type { HistoryOptions } from './history-read.js'
import { openOut } from './out.js'
import { openSigner } from './sign.js'

const readOptions = (values: TranscriptValues, file: string | undefined): HistoryOptions => {
  const files = [...(file === undefined ? [] : [file]), ...values.log]
  if (!files.length) usageError("--log is missing: name the collector's files, or its database")
  if (values.unsigned && SIGNER_FLAGS.some((flag) => values[flag] !== undefined))
    usageError('--unsigned does not go with a signer')
  const asksDns = (values.zone ?? values['zone-origin']) !== undefined || values.resolver.length
  return {
    files,
    device: checkId(values.id ?? usageError('--id is missing: name the device')),
    records: asksDns ? readRecordSource(values) : undefined,
    receivers: values.receiver,
    since: readTime('since', values.since),
    until: readTime('until', values.until),
    onFault: note,
  }
}

export const exportHistory: Step<typeof FLAGS> = {
  flags: [
    'log',
    'id',
    'since',
    'until',
    'receiver',
    'out',
    'unsigned',
    'zone',
    'zone-origin',
    'resolver',
    ...SIGNER_FLAGS,
  ],
  async run(values, file) {
    const options = readOptions(values, file)
    const write = openOut(values.out, values.unsigned ? 'payload' : 'envelope')
    const { readHistory } = await import('./history-read.js')
    // Before the log is read, so that a missing key is told at once.
    const signer = values.unsigned ? undefined : await openSigner(values)
    try {
      const { record, summary } = await readHistory(options)
      const signed = signer && (await signTranscript(record, { signer, format: RECORD_FORMAT }))
      await write(signed?.envelope ?? record)
      note(`Wrote the history of ${summary.device}, ${signed ? `signed as ${signed.signer}` : 'unsigned'}.`)
      note(describeHistory(summary))
      if (summary.uncheckedReceipts)
        warn("the receipts were not checked; give the collector's key with --receiver")
      if (summary.keys === 'log' && summary.verifiedReceipts < summary.requests)
        warn(
          "without a verified receipt, only the log says that a key was the device's; give --resolver or --zone",
        )
      return summary.failedLines || summary.logFaults ? 1 : 0
    } finally {
      await signer?.close()
    }
  },
}
