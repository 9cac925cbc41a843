import { auditLog } from '../../../collector/audit.js'
import { readPrefix } from '../../../core/address.js'
import { quote } from '../../../core/text.js'
import type { RecordSource } from '../../../dns/source.js'
import { unquoteTxt } from '../../../dns/zone-read.js'
import { createVerifier } from '../../../verify/verifier.js'
import { command, usageError } from '../../args.js'
import { DATA, readData, readTime } from '../../flags/common.js'
import { readHeaderLines } from '../../flags/header-lines.js'
import { RECORD_SOURCE, readRecordSource } from '../../flags/record-source.js'
import { readTarget } from '../../flags/target.js'
import { count, print } from '../../output.js'
import { explain } from './explain.js'

const givenRecords = (device: string[], vendor: string[]): RecordSource => {
  const [forDevice = [], forVendor = []] = [device, vendor].map((texts) => texts.map(unquoteTxt))
  return (name) => ({ records: name.startsWith('_saip.') ? forVendor : forDevice, dnssec: false })
}

const verifyLog = async (file: string, records: RecordSource | undefined, json: boolean): Promise<number> => {
  let [good, bad] = [0, 0]
  for await (const { line, fault } of auditLog(file, records)) {
    if (fault) bad++
    else good++
    if (fault) print(json ? JSON.stringify({ line, fault }) : `Line ${line}: ${fault}`)
  }
  print(
    json
      ? JSON.stringify({ verified: good, failed: bad })
      : `${count(good, 'line')} verified, and ${bad} failed.`,
  )
  return bad ? 1 : 0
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
    log: {
      value: 'FILE',
      help: "instead, verify each line of a collector's file: against the record in it, or with --resolver or --zone today's",
    },
    json: { help: 'print the verdict as JSON' },
  },
  example: `URL=https://ingest.acme.example/telemetry/submit
saip sign GET $URL | saip verify GET $URL -H @- --record "$(saip record --format txt)"`,
  async run(values, [method, url = '']) {
    if (values.log)
      return verifyLog(
        values.log,
        values.resolver.length || values.zone ? readRecordSource(values) : undefined,
        values.json,
      )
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
    const verdict = await verifier.verify({
      method: method?.toUpperCase(),
      path,
      headers,
      body: readData(values),
      ...(from && { source: from }),
    })
    print(values.json ? JSON.stringify(verdict) : explain(verdict))
    return verdict.class >= 2 ? 0 : 1
  },
})
