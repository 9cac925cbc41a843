import { printable } from '../../../core/text.js'
import { runRelay } from '../../../delivery/relay/relay.js'
import { command, usageError } from '../../args.js'
import { readCount } from '../../flags/common.js'
import { NETWORK, readNetwork } from '../../flags/network.js'
import { count, note, printBytes } from '../../output.js'
import { stopSignal } from '../../stop-signal.js'

const REPEAT_MS = 60_000
const MAX_REMARKS = 20

/** A noisy port or a long outage must not fill the log: each remark is made once a minute, and only so many. */
const quietLog = (): ((text: string) => void) => {
  const said = new Set<string>()
  setInterval(() => said.clear(), REPEAT_MS).unref()
  return (text) => {
    if (said.has(text) || said.size >= MAX_REMARKS) return
    said.add(text)
    note(`${text}.`)
  }
}

export default command({
  about:
    "Posts a board's frames, from lines on a serial port or on stdin, to one URL, and answers each with its receipt. It needs no identity and keeps no queue: the board keeps a message until it has a receipt. It waits for a port that is unplugged. At the end of stdin it exits, with 1 if the last frame did not reach the receiver.",
  takes: ['URL'],
  flags: {
    serial: {
      value: 'PATH',
      help: 'the port, best by its name in /dev/serial/by-id (default: stdin and stdout)',
    },
    baud: { value: 'N', help: 'its speed (default: 115200)' },
    audience: { value: 'NAME', help: "the name that the board signs for (default: the URL's host)" },
    pace: {
      value: 'MS',
      help: 'write receipts 12 bytes at a time, with this pause, for Espruino 2v29 on Bluetooth',
    },
    show: { help: "print the board's other output, on stderr" },
    timeout: { value: 'SECONDS', help: 'how long to wait for each reply (default: 20)' },
    ...NETWORK,
  },
  example: 'saip relay https://ingest.acme.example/telemetry/submit --serial /dev/ttyACM0 --show',
  async run(values, [url = '']) {
    const { serial: path, audience } = values
    const baud = readCount('baud', values.baud)
    if (baud && path === undefined) usageError('--baud needs --serial')
    const stopping = new AbortController()
    stopSignal().then(() => stopping.abort())
    const { counts, isCutOff } = await runRelay({
      ...readNetwork(values),
      url,
      audience,
      paceMs: Math.min(readCount('pace', values.pace) ?? 0, 1000),
      timeoutMs: 1000 * Math.min(readCount('timeout', values.timeout) ?? 20, 3600),
      source:
        path === undefined
          ? {
              input: process.stdin,
              write: (line) => printBytes(Buffer.from(line)),
              close: () => process.stdin.destroy(),
            }
          : { path, baud: baud ?? 115200 },
      signal: stopping.signal,
      onTrouble: quietLog(),
      onOpen: (opened) => note(`Relaying ${opened}.`),
      onOutput: values.show ? (text) => note(`board: ${printable(text)}`) : undefined,
    })
    note(
      `${count(counts.accepted, 'frame')} accepted, ${counts.rejected} rejected and ${counts.unanswered} unanswered.`,
    )
    return isCutOff && !stopping.signal.aborted ? 1 : 0
  },
})
