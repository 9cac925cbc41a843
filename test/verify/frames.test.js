// Frames and receipts in a user's own server.
import { once } from 'node:events'
import { readdirSync, readFileSync } from 'node:fs'
import { createServer } from 'node:http'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { getRequestListener } from '@hono/node-server'
import express from 'express'
import Fastify from 'fastify'
import { signFrame } from 'saip-agent/node'
import {
  receiptIssuer,
  saipHandler,
  saipHook,
  saipListener,
  saipMiddleware,
  staticRecords,
} from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readReceipt } from '../../dist/core/receipt.js'
import { b64, failsWith, includes } from '../support/basics.js'
import { AUDIENCE, makeDevice, NAME, p256Key, verifierFor } from '../support/device.js'
import { FRAME_TYPE, makeReceiver } from '../support/receipts.js'

const [device, { dir }] = [await makeDevice(), await makeReceiver()]
const receipts = await receiptIssuer({
  key: readFileSync(
    join(
      dir,
      readdirSync(dir).find((file) => file.endsWith('.key')),
    ),
  ),
})
const PATH = '/telemetry/a'

/** Each gives a listener, whose handler passes the verdict and the parsed body to `take`, and answers with its receipt. */
const FRAMEWORKS = {
  express: (options, take) =>
    express()
      .use(saipMiddleware(options), express.json())
      .post(PATH, async (request, response) => {
        const receipt = await take(request.saip, request.body)
        response.set(receipt?.headers ?? {}).end(receipt?.body)
      }),
  async fastify(options, take) {
    const app = Fastify().addHook('onRequest', saipHook(options))
    app.addContentTypeParser(FRAME_TYPE, (_request, _payload, done) => done(null, undefined))
    app.post(PATH, async (request, reply) => {
      const receipt = await take(request.saip, request.body)
      return reply.headers(receipt?.headers ?? {}).send(receipt?.body)
    })
    await app.ready()
    return app.routing
  },
  'node:http': (options, take) =>
    saipListener(options, async (request, response, verdict) => {
      const body = await text(request)
      const receipt = await take(verdict, verdict.id && JSON.parse(body))
      response.writeHead(200, receipt?.headers).end(receipt?.body)
    }),
  fetch: (options, take) =>
    getRequestListener(
      saipHandler(options, async (request, verdict) => {
        const receipt = await take(verdict, verdict.id && (await request.json()))
        return new Response(receipt?.body, { headers: receipt?.headers })
      }),
      { overrideGlobalObjects: false },
    ),
}

for (const [name, make] of Object.entries(FRAMEWORKS)) {
  const serve = async (options) => {
    const seen = []
    const take = (verdict, body) => seen.push([verdict.class, body]) && receipts.accept(verdict)
    const server = createServer(
      await make({ audience: AUDIENCE, records: staticRecords({ [NAME]: device.record }), ...options }, take),
    )
    await once(server.listen(0, '127.0.0.1').unref(), 'listening')
    const post = async (body, more) => {
      const init = { method: 'POST', headers: { 'Content-Type': FRAME_TYPE }, body, ...more }
      const response = await fetch(`http://127.0.0.1:${server.address().port}${PATH}`, init)
      const receipt = readReceipt(new Uint8Array(await response.arrayBuffer()))
      return {
        status: response.status,
        reason: receipt?.reason,
        signed: receipt?.signature.some(Boolean),
        response,
      }
    }
    return { seen, post }
  }
  const frameOf = (body) =>
    signFrame(device.agent, { path: PATH, audience: AUDIENCE, body: JSON.stringify(body) })

  test(`${name}: a frame's inner body is handed on, and each refusal has its receipt`, async () => {
    const { seen, post } = await serve({ frames: true, receipts, maxBody: 90_000 })
    const [frame, large] = [await frameOf({ celsius: 21.5 }), { text: 'x'.repeat(80_000) }]
    includes(await post(frame), { status: 200, reason: 'stored', signed: true })
    includes(await post(new Blob([await frameOf(large)]).stream(), { duplex: 'half' }), {
      status: 200,
      reason: 'stored',
    })
    includes(await post(frame), { status: 401, reason: 'replay', signed: true })
    includes(await post(frame.subarray(0, 50)), { status: 401, reason: undefined })
    includes(await post(await frameOf('x'.repeat(90_000))), { status: 413 })
    assert.equal(seen, [
      [3, { celsius: 21.5 }],
      [3, large],
    ])

    const { response } = await post('other', { headers: (await device.request({ path: PATH })).headers })
    includes(readReceipt(b64(response.headers.get('saip-receipt'))), {
      accepted: false,
      reason: 'body-mismatch',
    })
  })

  test(`${name}: unless it is asked for a frame is anonymous, and with no key a refusal's receipt is unsigned`, async () => {
    const unasked = await serve({})
    includes(await unasked.post(await frameOf({})), { status: 200, reason: undefined })
    assert.is(unasked.seen[0][0], 0)
    const keyless = await serve({ frames: true })
    includes(await keyless.post((await frameOf({})).with(-1, 0)), {
      status: 401,
      reason: 'bad-rcert',
      signed: false,
    })
  })
}

test('only a request for us gets a receipt, only a verified one an acceptance, and only an Ed25519 key signs', async () => {
  const judge = async (more) => verifierFor(device.record).verify(await device.request(more))
  assert.is(await receipts.reject(await judge({ audience: 'other.example' })), undefined)
  assert.is(await receipts.reject(await judge({ audience: 'other.example', time: 0 })), undefined)
  assert.is(await receipts.reject(await judge({ time: 2 ** 32 * 1000 })), undefined)
  assert.is(await receipts.accept(await judge({ time: 0 })), undefined)
  const verdict = await judge({ path: '/admin', force: true })
  includes(readReceipt((await receipts.accept(verdict)).bytes), { accepted: true, reason: 'stored-warning' })
  includes(readReceipt((await receipts.accept(verdict, { duplicate: true })).bytes), { reason: 'duplicate' })
  await failsWith('SAIP_BAD_OPTION', () => receipts.accept({ ...verdict }), /not a copy/)
  for (const reason of [undefined, 'stored', 'Too Long'])
    await failsWith('SAIP_BAD_OPTION', () => receipts.reject(verdict, reason))
  for (const key of [p256Key(), 'not a key', new Uint8Array(31), null])
    await failsWith('SAIP_BAD_KEY', () => receiptIssuer({ key }))
})

test.run()
