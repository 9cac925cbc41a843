import { readPrefix } from '../../../core/address.js'
import { fromBase64, fromHex } from '../../../core/bytes.js'
import { FRAME_MARK } from '../../../core/frame.js'
import { FRAME_LINE, readLine } from '../../../core/serial-line.js'
import { quote } from '../../../core/text.js'
import type { RecordSource } from '../../../dns/source.js'
import { unquoteTxt } from '../../../dns/zone-read.js'
import { decodeText } from '../../../system/read-file.js'
import { headerValues } from '../../../verify/request.js'
import { judgedOf } from '../../../verify/subject.js'
import { createVerifier } from '../../../verify/verifier.js'
import { command, usageError } from '../../args.js'
import { DATA, readData, readInput, readTime } from '../../flags/common.js'
import { readHeaderLines } from '../../flags/header-lines.js'
import { RECORD_SOURCE, readRecordSource } from '../../flags/record-source.js'
import { readTarget } from '../../flags/target.js'
import { print } from '../../output.js'
import { explain, explainFrame } from './explain.js'
import { LOG, verifyLog } from './verify-log.js'

const MAX_FRAME_FILE = 8 * 2 ** 20

const givenRecords = (device: string[], vendor: string[]): RecordSource => {
  const [forDevice = [], forVendor = []] = [device, vendor].map((texts) => texts.map(unquoteTxt))
  return (name) => ({ records: name.startsWith('_saip.') ? forVendor : forDevice, dnssec: false })
}

/** A frame as a board prints it, or as a gateway's console shows it: its bytes, its line, base64 or hex. */
const readFrameFile = (file: string): Uint8Array => {
  const bytes = readInput(file, MAX_FRAME_FILE)
  if (bytes[0] === FRAME_MARK) return bytes
  const text = decodeText(bytes).trim()
  const hex = text.replace(/0x|[\s:,]/gi, '')
  if (/^f5([\da-f]{2})*$/i.test(hex)) return fromHex(hex)
  const line = text.split('\n').find((each) => each.includes(FRAME_LINE))
  const frame = line ? readLine(FRAME_LINE, line.trimEnd())?.bytes : fromBase64(text.replace(/\s/g, ''))
  return frame ?? usageError(`${file} is not a frame: give its bytes, its SAIP> line, base64 or hex`)
}

export default command({
  about:
    'Verifies one request, and says which step failed and what it compared. The audience is the host of the URL, and the path is taken exactly as typed. It exits 0 for class 2 or 3. It remembers no nonce, so it cannot see a replay.',
  takes: ['METHOD', 'URL'],
  unless: 'log',
  flags: {
    header: {
      value: 'LINE',
      short: 'H',
      many: true,
      help: "the request's headers; @FILE or @- reads them from a file or stdin",
    },
    ...DATA,
    record: { value: 'TXT', many: true, help: "the TXT records at the id's name, instead of asking DNS" },
    'vendor-record': { value: 'TXT', many: true, help: 'with --record: those at _saip.<domain>' },
    ...RECORD_SOURCE,
    at: { value: 'UNIX', help: 'verify as of this time (default: now)' },
    from: { value: 'IP', help: 'the address that the request came from' },
    frame: {
      value: 'FILE',
      help: 'the request is this frame: its bytes, its SAIP> line, base64 or hex (- for stdin)',
    },
    ...LOG,
    json: { help: 'print the verdict as JSON' },
  },
  example: `URL=https://ingest.acme.example/telemetry/submit
saip sign GET $URL | saip verify GET $URL -H @- --record "$(saip record --format txt)"`,
  async run(values, [method, url = '']) {
    if (values.log.length)
      return verifyLog(values, values.resolver.length || values.zone ? readRecordSource(values) : undefined)
    if (values.receiver.length || values.head.length || values.receipts || values.trace !== undefined)
      usageError('--receiver, --receipts, --head and --trace need --log')
    const { audience, path } = readTarget(url)
    const { record, 'vendor-record': vendor, from } = values
    if (record.length && (values.resolver.length || values.zone))
      usageError('--record does not go with --resolver or --zone')
    if (vendor.length && !record.length) usageError('--vendor-record needs --record')
    if (from !== undefined && (!readPrefix(from) || from.includes('/')))
      usageError(`--from is ${quote(from)}, but must be an IP address`)

    const at = readTime('at', values.at)

    const headers: Record<string, string[]> = Object.create(null)
    for (const [name, value] of readHeaderLines(values.header))
      headers[name] = [...(headers[name] ?? []), value]
    const verifier = createVerifier({
      audience,
      records: record.length ? givenRecords(record, vendor) : readRecordSource(values),
      requireDnssec: values['require-dnssec'],
      now: at === undefined ? undefined : () => at * 1000,
    })
    const body = readData(values)
    const isFramed = body?.[0] === FRAME_MARK && !headerValues(headers, 'saip').length
    const frame = values.frame === undefined ? (isFramed ? body : undefined) : readFrameFile(values.frame)
    const verdict = await verifier.verify({
      method: method?.toUpperCase(),
      path,
      headers,
      body,
      frame,
      ...(from && { source: from }),
    })
    print(values.json ? JSON.stringify(verdict) : explain(verdict))
    const expanded = judgedOf(verdict)?.expanded
    if (frame && expanded && !values.json) print(explainFrame(frame, expanded))
    return verdict.class >= 2 ? 0 : 1
  },
})
