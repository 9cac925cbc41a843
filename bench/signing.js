// Signing beside the peers, and beside its floor: the bare curve operations on the same backend.
import assert from 'node:assert/strict'
import { createIdentity, openAgent } from 'saip-agent/node'
import { chooseBackend } from '../dist/crypto/choose.js'
import { tempDir } from '../test/support/basics.js'
import { ID, INTENT, verifierFor } from '../test/support/device.js'
import { interleaveBatches, printTable, repeated } from './harness.js'
import { ADDRESS, BODY, joseJwt, PATH, webBotAuth } from './peers.js'

/** Through `openAgent`, so that every layer a user has is in the time. */
const ours = async (backend, mode) => {
  const dir = tempDir()
  const { record } = await createIdentity({
    dir,
    id: ID,
    intent: { ...INTENT, rate: '60/min' },
    mac: mode === 'direct' ? 'none' : 'virtual',
  })
  const agent = await openAgent({ dir, backend, mode })
  const sign = () => agent.sign({ method: 'POST', url: ADDRESS, body: BODY })
  assert.equal(
    (await verifierFor(record).verify({ method: 'POST', path: PATH, body: BODY, headers: await sign() }))
      .class,
    3,
  )
  return sign
}

/** The messages have the lengths of those in a real request. */
const floor = async (name, mode) => {
  const backend = await chooseBackend(name)
  const master = backend.keyPair()
  const [sig, rcert, macProof] = [248, 178, 115].map((length) => Buffer.alloc(length))
  if (mode === 'direct') return () => master.sign(sig)
  return () => {
    const rolling = backend.keyPair()
    rolling.sign(sig)
    rolling.close()
    master.sign(rcert)
    master.sign(macProof)
  }
}

const sides = {
  'web-bot-auth': repeated(500, (await webBotAuth()).sign),
  'jose, an EdDSA JWT': repeated(500, (await joseJwt()).sign),
}
for (const mode of ['rolling', 'direct']) {
  for (const backend of ['sodium', 'node', 'noble']) {
    const [name, size] = [
      `${mode === 'direct' ? 'direct, no MAC' : 'full header'}, ${backend}`,
      backend === 'noble' ? 50 : 500,
    ]
    sides[name] = repeated(size, await ours(backend, mode))
    sides[`${name} floor`] = repeated(size, await floor(backend, mode))
  }
}

const times = await interleaveBatches(1, sides, 30)
printTable(
  ['signing', 'best µs', 'median µs', 'floor µs', '× floor', '× web-bot-auth'],
  Object.entries(times)
    .filter(([name]) => !name.endsWith('floor'))
    .map(([name, { best, median }]) => {
      const least = times[`${name} floor`]?.best
      return [
        name,
        best.toFixed(1),
        median.toFixed(1),
        least?.toFixed(1) ?? '',
        least ? (best / least).toFixed(2) : '',
        (best / times['web-bot-auth'].best).toFixed(2),
      ]
    }),
)
