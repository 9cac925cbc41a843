import { join } from 'node:path'
import { recordName } from 'saip-agent'
import { startCollector } from '../../dist/collector/collector.js'
import { tempDir } from './basics.js'
import { AUDIENCE, makeDevice } from './device.js'
import { freePort } from './processes.js'

/** A real collector in this process, and devices that send to it over HTTP. `records` stands in for DNS. */
export const simulatedFleet = async (options) => {
  const [dir, records] = [tempDir(), new Map()]
  const local = async () => ({ address: '127.0.0.1', port: await freePort() })
  const settings = {
    audience: AUDIENCE,
    records: (name) => ({ records: records.has(name) ? [records.get(name)] : [] }),
    now: () => Date.now(),
    out: join(dir, 'out.jsonl'),
    fleetFile: join(dir, 'fleet'),
    listen: await local(),
    admin: await local(),
    ...options,
  }
  const fleet = {
    collector: await startCollector(settings),
    async restart(meanwhile) {
      await fleet.collector.close()
      await meanwhile?.()
      fleet.collector = await startCollector(settings)
    },
    async post({ path, body, headers }) {
      const response = await fetch(fleet.collector.url + path, { method: 'POST', body, headers })
      await response.arrayBuffer()
      return response.status
    },
    async device(name, { published = true, ...more } = {}) {
      const id = `${name}.acme.example`
      const device = await makeDevice({ id, now: () => Date.now(), ...more })
      if (published) records.set(recordName(id), device.record)
      return { ...device, id, send: async (request) => fleet.post(await device.request(request)) }
    },
  }
  return fleet
}
