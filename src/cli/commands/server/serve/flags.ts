import { MAX_BODY } from '../../../../verify/middleware/guard.js'
import type { Values } from '../../../args.js'
import { MQTT } from '../../../flags/mqtt.js'
import { NETWORK } from '../../../flags/network.js'
import { POLICY } from '../../../flags/policy.js'
import { REDIS } from '../../../flags/redis.js'

export const SERVE = {
  out: { value: 'FILE', help: 'the file to append to, or a postgres:// URL (default: $SAIP_OUT)' },
  listen: { value: 'IP:PORT', help: 'the address to listen on' },
  audience: {
    value: 'NAME',
    many: true,
    help: "the host names that devices use for it (default: its own addresses, and the broker's host)",
  },
  'receipt-dir': {
    value: 'DIR',
    help: 'an identity whose key signs a receipt for each request; they are chained in --out',
  },
  ...POLICY,
  'tls-cert': { value: 'FILE', help: 'speak HTTPS, with this chain in PEM; a renewal is picked up' },
  'tls-key': { value: 'FILE', help: 'and this key' },
  'trust-proxy': { value: 'CIDR', many: true, help: 'take X-Forwarded-For from these proxies' },
  prefix: { value: 'PATH', help: 'what a proxy takes off the start of each path' },
  admin: {
    value: 'IP:PORT',
    help: 'serve the fleet page, /metrics, /healthz and, to loopback, sanctions here',
  },
  'admin-host': { value: 'NAME', many: true, help: 'further host names that the fleet page answers to' },
  'fleet-file': {
    value: 'FILE',
    help: 'where the fleet page keeps its list (default: .NAME.fleet beside a file --out)',
  },
  workers: { value: 'N', help: 'run N processes, which need --redis and PostgreSQL (default: 1)' },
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
} as const

export type ServeValues = Values<typeof SERVE>
