import { showOut } from '../../../collector/stores/open.js'
import { toBase64url } from '../../../core/bytes.js'
import { readBrokerUrl } from '../../../system/network/broker-url.js'
import { command } from '../../args.js'
import { hangUpSignal } from '../../hang-up-signal.js'
import { note } from '../../output.js'
import { stopSignal } from '../../stop-signal.js'
import { CertificateFiles } from './serve/certificate-files.js'
import { SERVE, type ServeValues } from './serve/flags.js'
import { log } from './serve/log.js'
import { startPrimary } from './serve/primary.js'
import { type Service, startService } from './serve/service.js'
import { readSettings, type Settings } from './serve/settings.js'
import { runWorker, workerNumber } from './serve/worker.js'

const announce = (values: ServeValues, settings: Settings, { url, adminUrl }: Service): void => {
  const { receiptKey, audience, out, workers } = settings
  if (receiptKey) note(`Signing receipts. Give devices --receiver=${toBase64url(receiptKey.publicKey)}`)
  if (!values.domain.length && values.zone === undefined)
    note('Anyone with a domain can store here. --domain keeps it to your own devices.')
  const places = [url, values.mqtt && readBrokerUrl(values.mqtt).origin].filter(Boolean).join(' and ')
  const facts = [
    `Listening on ${places} as ${audience.join(', ')}`,
    workers > 1 && `${workers} workers`,
    `storing in ${showOut(out)}`,
    adminUrl && `the fleet page is at ${adminUrl}/ and metrics at ${adminUrl}/metrics`,
  ]
  note(facts.filter(Boolean).join('; '))
}

export default command({
  about:
    'Receives signed messages over HTTP, from an MQTT broker, or both. Each verified one is stored once, as a line of JSON in a file or a row in PostgreSQL, before the answer. Refusals are explained on stderr. SIGHUP reads the certificates again.',
  flags: SERVE,
  example: `saip serve --listen 0.0.0.0:8080 --audience ingest.acme.example --domain acme.example --out readings.jsonl
saip serve --mqtt mqtts://broker.acme.example --topic 'telemetry/#' --domain acme.example --out readings.jsonl`,
  async run(values) {
    const onHangUp = hangUpSignal()
    if (workerNumber) return runWorker(values, workerNumber)

    const settings = await readSettings(values)
    const files = new CertificateFiles(values, log)
    const stopped = stopSignal()
    const service = await (settings.workers > 1 ? startPrimary : startService)(
      values,
      settings,
      files.current,
    )
    files.follow(service.renew)
    announce(values, settings, service)
    onHangUp(() => {
      log('Got SIGHUP')
      files.readAgain()
      service.readAgain()
    })
    await stopped
    files.stop()
    await service.close()
    return 0
  },
})
