import { writeFile } from 'node:fs/promises'
import { quote } from '../../../core/text.js'
import { fileError } from '../../../system/errors.js'
import { decodeText } from '../../../system/read-file.js'
import { command, usageError } from '../../args.js'
import { readCount, readInput, TPM } from '../../flags/common.js'
import { NEW_KEY, readOwnerPassword } from '../../flags/key.js'
import { latencyChart } from '../../measure/chart.js'
import { comparison, parseResult, report } from '../../measure/report.js'
import { runBench } from '../../measure/run.js'
import { note, print } from '../../output.js'
import { showProgress } from '../../progress.js'
import { stopSignal } from '../../stop-signal.js'

export default command({
  about:
    'Measures what signing costs on this machine, for each backend and mode that it has. It needs no identity, verifies a sample of what it signed, and leaves no key behind.',
  flags: {
    seconds: { value: 'N', help: 'for each backend and mode (default: 2)' },
    body: { value: 'BYTES', help: 'the size of the body (default: 200)' },
    ...TPM,
    'tpm-owner-file': NEW_KEY['tpm-owner-file'],
    json: { help: 'print the run as JSON, to save it' },
    compare: { value: 'FILE', help: 'set a saved run beside this one' },
    svg: { value: 'FILE', help: 'draw the distribution of latencies here' },
  },
  example: 'saip bench --json > pi4.json\nsaip bench --compare pi4.json --svg latency.svg',
  async run(values) {
    const { compare, svg } = values
    const seconds = Number(values.seconds ?? 2)
    if (!(seconds >= 0.01 && seconds <= 600))
      usageError(`--seconds is ${quote(values.seconds)}, but must be from 0.01 to 600`)
    const bodyBytes = Math.min(readCount('body', values.body) ?? 200, 2 ** 26)
    const saved =
      compare === undefined
        ? undefined
        : (parseResult(decodeText(readInput(compare, 2 ** 20))) ??
          usageError(`${compare} is not what \`saip bench --json\` printed`))

    // Stopping goes through here, so that the TPM's key is flushed.
    const stopping = new AbortController()
    stopSignal().then(() => stopping.abort())
    const tpm = { tpm: values.tpm, tpmOwnerPassword: readOwnerPassword(values['tpm-owner-file']) }
    const result = await runBench({
      ...tpm,
      seconds,
      bodyBytes,
      command: process.argv[1] as string,
      signal: stopping.signal,
      onProgress: showProgress,
    })
      .catch((error) => (stopping.signal.aborted ? undefined : Promise.reject(error)))
      .finally(() => showProgress(1, 1, ''))
    if (!result) {
      note('Stopped.')
      return 1
    }

    print(values.json ? JSON.stringify(result) : report(result))
    if (saved) (values.json ? note : print)(`\n${comparison(saved, result)}`)
    if (svg)
      await writeFile(svg, latencyChart(result)).catch((error) =>
        Promise.reject(fileError(error, `write ${svg}`)),
      )
    return 0
  },
})
