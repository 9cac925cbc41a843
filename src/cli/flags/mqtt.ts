import type { ClientOptions } from '../../system/network/mqtt-broker.js'
import type { Values } from '../args.js'
import { readInput } from './common.js'

export const MQTT = {
  'mqtt-ca': {
    value: 'FILE',
    help: "the certificate that vouches for an mqtts:// broker, if the system's do not",
  },
  'mqtt-version': { choices: ['5', '3.1.1'], help: 'default: 5 if the broker has it' },
  qos: { choices: ['0', '1'], help: 'default: 1' },
} as const

/** A password in the URL would show in the list of processes, so the environment can give it. */
export const readMqtt = (values: Values<typeof MQTT>): { qos?: 0 | 1; client: ClientOptions } => {
  const { 'mqtt-ca': ca, 'mqtt-version': version, qos } = values
  const password = process.env.SAIP_MQTT_PASSWORD
  return {
    qos: qos && (+qos as 0 | 1),
    client: {
      ...(ca && { ca: readInput(ca, 2 ** 20) }),
      ...(version && { protocolVersion: version === '5' ? 5 : 4 }),
      ...(password && { password }),
    },
  }
}
