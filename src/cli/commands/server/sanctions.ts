import { checkId } from '../../../core/id.js'
import { saipError } from '../../../core/signing/error.js'
import { readEndpoint, showEndpoint } from '../../../system/endpoint.js'
import { typedName } from '../../../system/typed-id.js'
import { clearSanctions, listSanctions, type Sanction } from '../../../verify/enforcer.js'
import type { State, Store } from '../../../verify/state/state.js'
import { command, usageError } from '../../args.js'
import { REDIS, readRedis } from '../../flags/redis.js'
import { count, note, print } from '../../output.js'

const askCollector = async (admin: string, method: string, path: string): Promise<unknown> => {
  const at = showEndpoint(readEndpoint(admin))
  const response = await fetch(`http://${at}${path}`, { method, signal: AbortSignal.timeout(30_000) }).catch(
    () => undefined,
  )
  if (response?.ok) return response.json()
  throw saipError(
    'SAIP_NETWORK',
    `The collector at ${at} ${response ? `answered ${response.status}` : 'did not answer'}. Give its --admin address, through loopback`,
  )
}

export default command({
  about:
    'Lists the devices that have points against them, or clears one. It asks a running collector, or the Redis that collectors share.',
  flags: {
    admin: { value: 'IP:PORT', help: "a collector's --admin address, on this machine" },
    ...REDIS,
    clear: { value: 'ID', help: "take away this device's points, and any revocation" },
    json: { help: 'print the list as JSON' },
  },
  example:
    'saip sanctions --admin 127.0.0.1:9464\nsaip sanctions --redis redis://127.0.0.1:6379 --clear sensor-1.acme.example',
  async run(values) {
    const { admin } = values
    const clear = values.clear && typedName(values.clear)
    const store = admin
      ? undefined
      : (((await readRedis(values)) ?? usageError('Give --admin or --redis')) as Store & State)
    try {
      if (clear !== undefined) {
        checkId(clear)
        const cleared = store
          ? await clearSanctions(store, clear)
          : ((await askCollector(admin as string, 'DELETE', `/sanctions/${clear}`)) as { cleared: boolean })
              .cleared
        return print(cleared ? `Cleared ${clear}.` : `${clear} had no sanction.`)
      }
      const list = store
        ? await listSanctions(store, Math.floor(Date.now() / 1000))
        : ((await askCollector(admin as string, 'GET', '/sanctions')) as Sanction[])
      if (values.json) return print(JSON.stringify(list))
      for (const { id, penalty, points, selfReported } of list)
        print(`${penalty.padEnd(10)}${id}  ${count(points, 'point')}, ${selfReported} self-reported`)
      return list.length ? 0 : note('No device has a sanction.')
    } finally {
      await store?.close()
    }
  },
})
