import { once } from 'node:events'
import { createServer, request as httpRequest } from 'node:http'
import { connect } from 'node:http2'
import { buffer, text } from 'node:stream/consumers'
import { gunzipSync, gzipSync } from 'node:zlib'
import { getRequestListener } from '@hono/node-server'
import express from 'express'
import fastify from 'fastify'
import { Hono } from 'hono'
import { saipHandler, saipHook, saipListener, saipMiddleware } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, includes, sleep } from '../support/basics.js'
import { INTENT, makeDevice } from '../support/device.js'

const { agent, key, record } = await makeDevice({
  fields: { ip: ['127.0.0.1', '192.0.2.0/24'], intent: { ...INTENT, scope: ['/api/telemetry/*'] } },
})
const BASE = { audience: '127.0.0.1', records: () => ({ records: [record] }), maxBody: 300_000 }

const result = (verdict, body) => JSON.stringify({ class: verdict.class, body })
const unpack = (bytes, encoding) => `${encoding === 'gzip' ? gunzipSync(bytes) : Buffer.from(bytes)}`

/** Each has its routes under /api, and reads the body in its own usual way. */
const FRAMEWORKS = {
  'node:http': (options) =>
    saipListener(options, async (request, response, verdict) =>
      response.end(result(verdict, unpack(await buffer(request), request.headers['content-encoding']))),
    ),
  Express: (options) =>
    express().use(
      '/api',
      express
        .Router()
        .use(saipMiddleware(options), express.text({ type: '*/*', limit: '1mb' }), (request, response) =>
          response.send(result(request.saip, request.body ?? '')),
        ),
    ),
  async Fastify(options) {
    const routes = async (api) => {
      api.addHook('onRequest', saipHook(options))
      api.removeAllContentTypeParsers()
      api.addContentTypeParser('*', { parseAs: 'buffer' }, async (request, bytes) =>
        unpack(bytes, request.headers['content-encoding']),
      )
      api.all('/*', async (request) => result(request.saip, request.body ?? ''))
    }
    return (await fastify().register(routes, { prefix: '/api' }).ready()).routing
  },
  Hono(options) {
    const app = new Hono()
      .basePath('/api')
      .all('/*', async (c) =>
        c.text(result(c.env.verdict, unpack(await c.req.arrayBuffer(), c.req.header('content-encoding')))),
      )
    const source = (_, { incoming }) => incoming.socket.remoteAddress
    return getRequestListener(
      saipHandler({ ...options, source }, (request, verdict) => app.fetch(request, { verdict })),
      { overrideGlobalObjects: false },
    )
  },
}

const listen = async (listener) => {
  const server = createServer(await listener)
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  return `http://127.0.0.1:${server.address().port}/api/telemetry/a?b=%2F`
}

const outcome = async (response) => {
  const { status, headers } = await response
  return { status, violation: headers.get('saip-violation'), ...(await (await response).json()) }
}

/** Sends a body in pieces, with no length given; and with `open`, never ends it. */
const stream = async (url, headers, pieces, open, path) => {
  const sending = httpRequest(url, {
    ...(path && { path }),
    method: 'POST',
    headers: { 'Content-Type': 'text/plain', ...headers },
  }).on('error', () => {})
  const answered = once(sending, 'response')
  sending.flushHeaders()
  for (const piece of pieces) await sleep(10, sending.write(piece))
  if (!open) sending.end()
  const [response] = await answered
  return { status: response.statusCode, ...JSON.parse(await text(response).finally(() => sending.destroy())) }
}

for (const [name, make] of Object.entries(FRAMEWORKS)) {
  const url = await listen(make(BASE))
  const post = (body, more) => outcome(agent.fetch(url, { method: 'POST', body, ...more }))

  test(`${name}: the full path and the raw bytes are verified, and the body is still there to parse`, async () => {
    for (const body of ['21 °C', '', 'x'.repeat(200_000)])
      includes(await post(body), { status: 200, class: 3, body })
    includes(
      await post(gzipSync('zipped'), {
        headers: { 'Content-Encoding': 'gzip', 'Content-Type': 'text/plain' },
      }),
      { class: 3, body: 'zipped' },
    )
    includes(await outcome(agent.fetch(url)), { class: 3, body: '' })
    for (const pieces of [['a', 'b', 'c'], []]) {
      const body = pieces.join('')
      includes(await stream(url, await agent.sign({ method: 'POST', url, body }), pieces), { class: 3, body })
    }
  })

  test(`${name}: of a target in absolute form, the path is verified`, async () => {
    const send = async (target) =>
      stream(url, await agent.sign({ method: 'POST', url, body: 'a' }), ['a'], false, target)
    includes(await send(url), { status: 200, class: 3, body: 'a' })
    includes(await send(url.replace('/a?', '/b?')), { status: 401, reason: 'bad-rcert' })
  })

  test(`${name}: anonymous passes, a false claim does not, and a violation is signalled`, async () => {
    includes(await outcome(fetch(url, { method: 'POST', body: 'anyone' })), {
      status: 200,
      class: 0,
      body: 'anyone',
    })
    includes(
      await outcome(
        fetch(url, { method: 'POST', body: 'other', headers: await agent.sign({ method: 'POST', url }) }),
      ),
      { status: 401, reason: 'body-mismatch' },
    )
    const { status, violation } = await outcome(agent.fetch(new URL('/api/x', url), { force: true }))
    assert.equal(
      [status, violation],
      [200, 'scope-exceeded; declared=/api/telemetry/*; attempted=/api/x; penalty=warning'],
    )
  })

  test(`${name}: a bad signature is refused before the body comes, and a large body at its limit`, async () => {
    includes(await stream(url, await agent.sign({ method: 'PUT', url }), ['x'], true), {
      status: 401,
      reason: 'bad-rcert',
    })
    includes(await stream(url, await agent.sign({ method: 'POST', url }), ['x'.repeat(300_001)], true), {
      status: 413,
    })
  })

  test(`${name}: a forwarded address counts only from a named proxy`, async () => {
    const behindProxy = await listen(make({ ...BASE, trustProxy: ['127.0.0.0/8', '10.0.0.1'] }))
    const classVia = async (to, forwarded) =>
      (await outcome(agent.fetch(to, { headers: { 'X-Forwarded-For': forwarded } }))).class
    assert.is(await classVia(url, '198.51.100.1'), 3)
    const chains = {
      '198.51.100.1': 2,
      '192.0.2.1:4711, 10.0.0.1': 3,
      '192.0.2.1, 198.51.100.1': 2,
      unknown: 2,
    }
    for (const [forwarded, expected] of Object.entries(chains))
      assert.is(await classVia(behindProxy, forwarded), expected, forwarded)
  })
}

test('a body parser that came first is an error that says how to mend it', async () => {
  const app = express().use(express.json(), saipMiddleware(BASE), (error, _request, response, _next) =>
    response.status(500).json({ code: error.code, message: error.message }),
  )
  const { status, code, message } = await outcome(
    agent.fetch(await listen(app), {
      method: 'POST',
      body: '{}',
      headers: { 'Content-Type': 'application/json' },
    }),
  )
  assert.equal([status, code, /before express.json/.test(message)], [500, 'SAIP_BODY_CONSUMED', true])
  const used = new Request('http://127.0.0.1/', { method: 'POST', body: 'x' })
  await used.text()
  await failsWith('SAIP_BODY_CONSUMED', () => saipHandler(BASE, () => {})(used))
})

test('policy goes by class and by domain, and only ids under our domains reach DNS', async () => {
  const asked = []
  const records = (name) => ({ records: asked.push(name) && [record] })
  const statusFor = async (options, id, tamper) => {
    const url = 'http://127.0.0.1/api/telemetry/a'
    const headers =
      id &&
      (await (await makeDevice({ id, key, record })).agent.sign({ url, method: tamper ? 'PUT' : 'GET' }))
    return (
      await saipHandler({ ...BASE, records, ...options }, () => new Response())(new Request(url, { headers }))
    ).status
  }
  const byDomain = { accept: [0, 1], acceptByDomain: { 'acme.example': [3], 'lab.acme.example': [] } }
  const cases = [
    [401, { accept: [3] }],
    [200, { accept: [3] }, 'a.acme.example'],
    [200, byDomain, 'a.acme.example'],
    [401, byDomain, 'a.acme.example', true],
    [401, byDomain, 'a.lab.acme.example'],
    [401, byDomain, 'a.other.example'],
    [200, byDomain, 'a.other.example', true],
    [503, { ...byDomain, records: () => assert.unreachable() }, 'a.other.example'],
  ]
  for (const [expected, ...args] of cases) assert.is(await statusFor(...args), expected, JSON.stringify(args))
  for (const options of [{ accept: [1, 3] }, { accept: [3], acceptByDomain: { 'a.example': [1] } }])
    await failsWith('SAIP_BAD_OPTION', () => statusFor(options), /Class 1/)

  asked.length = 0
  for (const id of ['a.notacme.example', 'acme.example', 'a.acme.example.evil'])
    assert.is(await statusFor({ domains: 'Acme.Example' }, id), 401)
  assert.equal(
    [await statusFor({ domains: ['acme.example'] }, 'a.b.acme.example'), asked],
    [200, ['a._saip.b.acme.example']],
  )
})

test('Fastify over HTTP/2, where a body need not have a length', async () => {
  const app = fastify({ http2: true })
    .addHook('onRequest', saipHook(BASE))
    .all('/*', async (request) => result(request.saip, request.body ?? ''))
  const url = `${await app.listen({ host: '127.0.0.1', port: 0 })}/api/telemetry/a`
  const session = connect(url)
  for (const [method, body] of [
    ['GET', ''],
    ['POST', 'no length'],
  ]) {
    const sending = session.request({
      ':method': method,
      ':path': '/api/telemetry/a',
      'content-type': 'text/plain',
      ...(await agent.sign({ method, url, body })),
    })
    if (body) sending.end(body)
    assert.equal(JSON.parse(await text(sending)), { class: 3, body })
  }
  session.close()
  await app.close()
})

test('a target in absolute form takes the prefix, and only a plain host is taken off it', async () => {
  const url = await listen(FRAMEWORKS['node:http']({ ...BASE, prefix: '/api' }))
  const send = async (target) => stream(url, await agent.sign({ method: 'POST', url }), [], false, target)
  for (const origin of ['http://127.0.0.1', 'HTTPS://Other.example:8443', 'http://[::1]:80'])
    includes(await send(`${origin}/telemetry/a?b=%2F`), { status: 200, class: 3 })
  for (const origin of ['http://user@127.0.0.1', 'http://127.0.0.1;x', 'ftp://127.0.0.1'])
    includes(await send(`${origin}/telemetry/a?b=%2F`), { status: 401, class: 1 })
})

test.run()
