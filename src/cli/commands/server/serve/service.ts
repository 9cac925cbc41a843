import type { Certificates } from '../../../../collector/certificates.js'
import { type Collector, type CollectorOptions, startCollector } from '../../../../collector/collector.js'
import { FileWatch } from '../../../../collector/file-watch.js'
import { mmdbAsn } from '../../../../verify/mmdb.js'
import { memoryState } from '../../../../verify/state/memory.js'
import { readMqtt } from '../../../flags/mqtt.js'
import { readPolicy } from '../../../flags/policy.js'
import { readRedis } from '../../../flags/redis.js'
import { remark } from '../explain.js'
import type { ServeValues } from './flags.js'
import { type Log, limited, log as plainLog } from './log.js'
import type { Settings } from './settings.js'

/** A collector, in this process or in workers. */
export interface Service extends Collector {
  /** Reads the ASN database again, if there is one. */
  readAgain(): void
}

/** The policy, with an ASN database that follows its file. */
const readLivePolicy = async (values: ServeValues, log: Log) => {
  const path = values['asn-db']
  if (path === undefined) return { policy: await readPolicy(values, log) }
  const watch = new FileWatch('ASN database', [path], log)
  const policy = await readPolicy(values, log)
  let { lookupAsn } = policy
  policy.lookupAsn = (address) => lookupAsn?.(address)
  watch.start(() => {
    lookupAsn = mmdbAsn(path)
  })
  return { policy, watch }
}

const mqttOptions = (
  values: ServeValues,
  { subscription }: Settings,
  { mqttTls, mqttCa }: Certificates,
): CollectorOptions['mqtt'] => {
  if (!subscription) return undefined
  const { qos, client } = readMqtt({ ...values, 'mqtt-ca': undefined })
  return { ...subscription, qos, tls: mqttTls, client: { ...client, ...(mqttCa && { ca: mqttCa }) } }
}

/** The collector in this process, with its state. */
export const startService = async (
  values: ServeValues,
  settings: Settings,
  certificates: Certificates,
  { log = plainLog, onObservation }: { log?: Log } & Pick<CollectorOptions, 'onObservation'> = {},
): Promise<Service> => {
  const logSome = limited(log, settings.workers)
  const { policy, watch } = await readLivePolicy(values, log)
  const limits = { maxNonces: settings.maxNonces }
  const state = (await readRedis(values, limits)) ?? memoryState(limits)
  const release = (): Promise<void> => {
    watch?.stop()
    return state.close()
  }
  try {
    const collector = await startCollector({
      ...policy,
      ...settings,
      state,
      tls: certificates.tls,
      mqtt: mqttOptions(values, settings, certificates),
      onVerdict(verdict, status) {
        const text = remark(verdict)
        if (text) logSome(`${status} ${text}`)
      },
      onObservation,
      onError: logSome,
    })
    return {
      ...collector,
      readAgain: () => watch?.readAgain(),
      close: () => collector.close().finally(release),
    }
  } catch (error) {
    await release()
    throw error
  }
}
