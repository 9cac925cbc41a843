import { hostname, networkInterfaces } from 'node:os'
import { resolve } from 'node:path'
import { startCollector } from '../../../collector/collector.js'
import { toBase64url } from '../../../core/bytes.js'
import { isAudience } from '../../../core/signing/forms.js'
import { chooseBackend } from '../../../crypto/choose.js'
import { hash } from '../../../crypto/hash.js'
import type { MasterKey } from '../../../crypto/master-key.js'
import { readIdentityFile } from '../../../identity/folder.js'
import { openKey } from '../../../identity/master-key.js'
import { readEndpoint } from '../../../system/endpoint.js'
import { readBrokerUrl } from '../../../system/network/broker-url.js'
import { MAX_BODY } from '../../../verify/middleware/guard.js'
import { memoryState } from '../../../verify/state/memory.js'
import { command, usageError } from '../../args.js'
import { readCount, readInput } from '../../flags/common.js'
import { MQTT, readMqtt } from '../../flags/mqtt.js'
import { NETWORK, readNetwork } from '../../flags/network.js'
import { POLICY, readPolicy } from '../../flags/policy.js'
import { REDIS, readRedis } from '../../flags/redis.js'
import { note } from '../../output.js'
import { stopSignal } from '../../stop-signal.js'
import { remark } from './explain.js'

/** Strangers can cause refusals, and must not be able to fill the disk with their log. */
const MAX_LINES_A_SECOND = 100

/** The names by which a listening address can be reached without any DNS entry of its own. */
const ownNames = (address: string): string[] => {
  if (address === '127.0.0.1' || address === '::1') return [address, 'localhost']
  if (address !== '0.0.0.0' && address !== '::') return [address]
  const addresses = Object.values(networkInterfaces()).flatMap((list = []) =>
    list.map((entry) => entry.address),
  )
  return [hostname().toLowerCase(), 'localhost', ...addresses].filter(isAudience)
}

const readReceiptKey = async (dir: string | undefined): Promise<MasterKey | undefined> =>
  dir === undefined ? undefined : openKey(dir, readIdentityFile(dir), await chooseBackend())

const log = (text: string): void => note(`${new Date().toJSON()} ${text}`)

const limitedLog = (): typeof log => {
  let [second, lines] = [0, 0]
  return (text) => {
    if (second !== Math.floor(Date.now() / 1000)) [second, lines] = [Math.floor(Date.now() / 1000), 0]
    if (++lines <= MAX_LINES_A_SECOND)
      log(
        lines < MAX_LINES_A_SECOND ? text : 'More lines in this second are left out; the metrics count them',
      )
  }
}

export default command({
  about:
    'Receives signed messages over HTTP, from an MQTT broker, or both. Each verified one is appended once to a file as a line of JSON, and is on disk before the answer. Refusals are explained on stderr.',
  flags: {
    out: { value: 'FILE', required: true, help: 'the file to append to' },
    listen: { value: 'IP:PORT', help: 'the address to listen on' },
    audience: {
      value: 'NAME',
      many: true,
      help: "the host names that devices use for it (default: its own addresses, and the broker's host)",
    },
    'receipt-dir': {
      value: 'DIR',
      help: 'an identity whose key signs a receipt for each request; they are chained in the file',
    },
    ...POLICY,
    'tls-cert': { value: 'FILE', help: 'speak HTTPS, with this chain in PEM' },
    'tls-key': { value: 'FILE', help: 'and this key' },
    'trust-proxy': { value: 'CIDR', many: true, help: 'take X-Forwarded-For from these proxies' },
    prefix: { value: 'PATH', help: 'what a proxy takes off the start of each path' },
    admin: { value: 'IP:PORT', help: 'serve /metrics, /healthz and, to loopback, sanctions here' },
    ...REDIS,
    'max-body': { value: 'BYTES', help: `the largest body (default: ${MAX_BODY})` },
    'max-nonces': { value: 'N', help: 'how many nonces to remember at once (default: 1000000)' },
    timeout: {
      value: 'SECONDS',
      help: 'how long a client has for its headers; for its body, three times that (default: 20)',
    },
    mqtt: { value: 'URL', help: 'subscribe at this broker: mqtt://host or mqtts://host' },
    topic: { value: 'FILTER', many: true, help: 'to these topics' },
    'client-id': {
      value: 'ID',
      help: "the session in which the broker keeps messages (default: from this machine's name and --out)",
    },
    'max-age': { value: 'SECONDS', help: 'how long a broker may have held a message (default: 3600)' },
    refused: { value: 'FILE', help: 'keep refused MQTT messages here' },
    ...MQTT,
    'mqtt-cert': { value: 'FILE', help: 'a client certificate for the broker, in PEM' },
    'mqtt-key': { value: 'FILE', help: 'and its key' },
    proxy: { ...NETWORK.proxy, help: `for the broker: ${NETWORK.proxy.help}` },
  },
  example: `saip serve --listen 0.0.0.0:8080 --audience ingest.acme.example --domain acme.example --out readings.jsonl
saip serve --mqtt mqtts://broker.acme.example --topic 'telemetry/#' --domain acme.example --out readings.jsonl`,
  async run(values) {
    const { out, mqtt: broker, topic, 'tls-cert': cert, 'tls-key': key } = values
    if (!values.listen && !broker) usageError('Give --listen, --mqtt, or both')
    if (!broker !== !topic.length) usageError('--mqtt and --topic go together')
    if (!cert !== !key) usageError('--tls-cert and --tls-key go together')
    const [listen, admin] = [values.listen, values.admin].map((text) =>
      text === undefined ? text : readEndpoint(text),
    )
    const [maxBody, maxNonces, timeout = 20, maxAge] = (
      ['max-body', 'max-nonces', 'timeout', 'max-age'] as const
    ).map((flag) => readCount(flag, values[flag]))
    const own = [...(listen ? ownNames(listen.address) : []), ...(broker ? [readBrokerUrl(broker).host] : [])]
    const audience = values.audience.length ? values.audience : [...new Set(own)]
    const clientId =
      values['client-id'] ?? `saip-${hash('sha256', `${hostname()} ${resolve(out)}`, 'hex').slice(0, 16)}`

    const receiptKey = await readReceiptKey(values['receipt-dir'])
    const stopped = stopSignal()
    const logSome = limitedLog()
    const state = (await readRedis(values, { maxNonces })) ?? memoryState({ maxNonces })
    try {
      const collector = await startCollector({
        ...(await readPolicy(values, log)),
        out,
        receiptKey,
        listen,
        admin,
        audience,
        state,
        maxBody,
        timeoutMs: 1000 * Math.min(timeout, 86400),
        tls: cert && key ? { cert: readInput(cert, 2 ** 20), key: readInput(key, 2 ** 20) } : undefined,
        trustProxy: values['trust-proxy'],
        prefix: values.prefix,
        mqtt: broker
          ? {
              ...readMqtt(values),
              ...readNetwork({
                proxy: values.proxy,
                'tls-cert': values['mqtt-cert'],
                'tls-key': values['mqtt-key'],
              }),
              url: broker,
              topic,
              clientId,
              maxAge,
            }
          : undefined,
        refused: values.refused,
        onVerdict(verdict, status) {
          const text = remark(verdict)
          if (text) logSome(`${status} ${text}`)
        },
        onError: logSome,
      })
      const places = [collector.url, broker && readBrokerUrl(broker).origin].filter(Boolean).join(' and ')
      if (receiptKey) note(`Signing receipts. Give devices --receiver=${toBase64url(receiptKey.publicKey)}`)
      if (!values.domain.length && values.zone === undefined)
        note('Anyone with a domain can store here. --domain keeps it to your own devices.')
      note(
        `Listening on ${places} as ${audience.join(', ')}; storing in ${out}${admin ? `; metrics at ${collector.adminUrl}/metrics` : ''}`,
      )
      await stopped
      await collector.close()
      return 0
    } finally {
      await state.close()
    }
  },
})
