// The time for a full header, beside Cloudflare's web-bot-auth.
import assert from 'node:assert/strict'
import { generateKeyPairSync } from 'node:crypto'
import { generateKey } from 'saip-agent/portable'
import { signatureHeaders, verify } from 'web-bot-auth'
import { signerFromJWK, verifierFromJWK } from 'web-bot-auth/crypto'
import { BACKENDS } from '../test/support/basics.js'
import { AUDIENCE, makeDevice, recordOf, verifierFor } from '../test/support/device.js'
import { interleave, printTable } from './harness.js'

const path = '/telemetry/submit'
const url = `https://${AUDIENCE}${path}`
const body = JSON.stringify({ reading: '' }).replace('""', `"${'x'.repeat(186)}"`)
assert.equal(body.length, 200)

const actions = {}

for (const backend of BACKENDS.toReversed()) {
  const key = generateKey()
  const { agent, record } = await makeDevice({ key: key.seed, record: recordOf(key), backend })
  const sign = () => agent.sign({ method: 'POST', url, body })
  assert.equal(
    (await verifierFor(record).verify({ method: 'POST', path, body, headers: await sign() })).class,
    3,
  )
  actions[`saip-agent, ${backend}`] = sign
}

// The peer's key and Request are made once, outside its time.
const jwk = { format: 'jwk' }
const pair = generateKeyPairSync('ed25519', { publicKeyEncoding: jwk, privateKeyEncoding: jwk })
const signer = await signerFromJWK(pair.privateKey)
const request = new Request(url, { method: 'POST', body })
actions['web-bot-auth'] = () => {
  const created = new Date()
  return signatureHeaders(request, signer, { created, expires: new Date(created.getTime() + 300_000) })
}
await verify(
  new Request(url, { headers: await actions['web-bot-auth']() }),
  await verifierFromJWK(pair.publicKey),
)

const times = await interleave(actions)
printTable(
  ['full header', 'best µs', 'median µs', '× web-bot-auth'],
  Object.entries(times).map(([name, { best, median }]) => [
    name,
    best.toFixed(1),
    median.toFixed(1),
    (best / times['web-bot-auth'].best).toFixed(2),
  ]),
)
