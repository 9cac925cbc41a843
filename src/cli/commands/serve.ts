import { hostname, networkInterfaces } from 'node:os'
import { isAudience } from '../../core/signing/forms.js'
import { readEndpoint } from '../../system/endpoint.js'
import { MAX_BODY, startCollector } from '../../verify/collector/collector.js'
import { command } from '../args.js'
import { remark } from '../explain.js'
import { readCount } from '../flags.js'
import { note } from '../output.js'
import { RECORD_SOURCE, readRecordSource } from '../record-source.js'

/** The names by which a listening address can be reached without any DNS entry of its own. */
const ownNames = (address: string): string[] => {
  if (address === '127.0.0.1' || address === '::1') return [address, 'localhost']
  if (address !== '0.0.0.0' && address !== '::') return [address]
  const addresses = Object.values(networkInterfaces()).flatMap((list = []) =>
    list.map((entry) => entry.address),
  )
  return [hostname().toLowerCase(), 'localhost', ...addresses].filter(isAudience)
}

const stopSignal = (): Promise<void> =>
  new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => resolve())
  })

export default command({
  about:
    'Receives signed requests over HTTP. Each verified one is appended to a file as a line of JSON, and is on disk before the answer. Refusals are explained on stderr.',
  flags: {
    listen: { value: 'IP:PORT', required: true, help: 'the address to listen on' },
    out: { value: 'FILE', required: true, help: 'the file to append to' },
    audience: {
      value: 'NAME',
      many: true,
      help: 'the host names that devices use for it (default: its own addresses)',
    },
    ...RECORD_SOURCE,
    'max-nonces': { value: 'N', help: 'how many nonces to remember at once (default: 1000000)' },
    'max-body': { value: 'BYTES', help: `the largest body (default: ${MAX_BODY})` },
  },
  example: 'saip serve --listen 0.0.0.0:8080 --audience ingest.acme.example --out readings.jsonl',
  async run(values) {
    const listen = readEndpoint(values.listen)
    const audience = values.audience.length ? values.audience : ownNames(listen.address)
    const stopped = stopSignal()
    const collector = await startCollector({
      listen,
      audience,
      out: values.out,
      maxNonces: readCount('max-nonces', values['max-nonces']),
      maxBody: readCount('max-body', values['max-body']),
      records: readRecordSource(values),
      requireDnssec: values['require-dnssec'],
      onVerdict(verdict, status) {
        const text = remark(verdict)
        if (text) note(`${new Date().toJSON()} ${status} ${text}`)
      },
      onError: (message) => note(`${new Date().toJSON()} 503 ${message}`),
    })
    note(`Listening on ${collector.url} as ${audience.join(', ')}; storing in ${values.out}`)
    await stopped
    await collector.close()
    return 0
  },
})
