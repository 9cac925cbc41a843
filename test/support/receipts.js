import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createIdentity } from 'saip-agent/node'
import { root, tempDir } from './basics.js'
import { enrol } from './enrolled.js'
import { serve } from './processes.js'

export const frameVectors = JSON.parse(readFileSync(join(root, 'test/frame-vectors.json'), 'utf8'))

export const FRAME_TYPE = 'application/vnd.saip.frame'

/** A receiver's identity, with its record and its key in base64url. */
export const makeReceiver = async () => {
  const dir = tempDir()
  const { record } = await createIdentity({ dir, id: 'ingest.acme.example' })
  return { dir, record, key: /pk=([\w-]+)/.exec(record)[1] }
}

/** A device, a receiver's identity, and `collect(args, out, port)` to start a collector that has both. */
export const receiptedSite = async (...initArgs) => {
  const [device, receiver] = [await enrol(...initArgs), await makeReceiver()]
  const collect = (args = [], ...rest) =>
    serve(['--zone', device.zone, '--receipt-dir', receiver.dir, ...args], ...rest)
  return { ...device, receiver, receivers: [receiver.key], collect }
}
