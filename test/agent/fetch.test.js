import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { gzipSync } from 'node:zlib'
import * as node from 'saip-agent/node'
import * as portable from 'saip-agent/portable'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { failsWith, includes } from '../support/basics.js'
import { ID, recordOf, verifierFor } from '../support/device.js'

const { seed, publicKey } = portable.generateKey()
const record = recordOf({ publicKey })
const verifier = verifierFor(record, { audience: ['127.0.0.1', '::1', 'localhost', 'bücher.example'] })
const seen = []

const listen = async (address) => {
  const server = createServer(async (request, response) => {
    const { method, url: path, headersDistinct: headers } = request
    const body = await buffer(request)
    seen.push({
      method,
      path,
      body,
      headers: request.headers,
      verdict: await verifier.verify({ method, path, headers, body }),
    })
    if (path.endsWith('/moved')) response.writeHead(307, { Location: '/telemetry/elsewhere' })
    response.end()
  })
  await once(server.listen(0, address).unref(), 'listening')
  return server.address().port
}
const port = await listen('127.0.0.1')
const base = `http://127.0.0.1:${port}/telemetry`

for (const [name, { createAgent }] of Object.entries({ node, portable })) {
  const agent = await createAgent({ id: ID, record, key: seed })
  const send = async (...args) => {
    await (await agent.fetch(...args)).arrayBuffer()
    includes(seen.at(-1).verdict, { class: 3, violation: undefined })
    return seen.at(-1)
  }

  test(`${name}: the path that is signed is the one that goes out`, async () => {
    const paths = {
      '/$': '/$',
      '/%24': '/%24',
      '/a%2Fb%2f': '/a%2Fb%2f',
      '/a b': '/a%20b',
      '/°C/温': '/%C2%B0C/%E6%B8%A9',
      "/a?x=1&y=é ';z": '/a?x=1&y=%C3%A9%20%27;z',
      '/a?': '/a',
      '/a#part': '/a',
      '/x/../a': '/a',
      '/100%': '/100%',
    }
    for (const [typed, sent] of Object.entries(paths)) {
      assert.is((await send(base + typed)).path, `/telemetry${sent}`)
      await fetch(base + sent, { headers: await agent.sign({ url: base + typed }) })
      includes(seen.at(-1).verdict, { class: 3 })
    }
  })

  test(`${name}: the bytes that are signed are the ones that go out`, async () => {
    const gzipped = gzipSync('{"celsius":21.5}')
    const bodies = [
      ['é€😀', 'é€😀'],
      ['\ud800', '\ufffd'],
      ['', ''],
      [undefined, ''],
      [gzipped, gzipped],
      [new Uint8Array([1, 2, 3, 4]).subarray(1, 3), [2, 3]],
      [new Blob(['blob']), 'blob'],
      [new URLSearchParams({ a: 'b c' }), 'a=b+c'],
    ]
    for (const [body, bytes] of bodies)
      assert.equal((await send(`${base}/a`, { method: 'post', body })).body, Buffer.from(bytes))
    const form = new FormData()
    form.set('a', 'b')
    const sent = await send(`${base}/a`, { method: 'patch', body: form })
    assert.is(sent.method, 'PATCH')
    assert.match(`${sent.body}`, sent.headers['content-type'].split('boundary=')[1])
  })

  test(`${name}: a buffer that the caller reuses at once does no harm`, async () => {
    const body = Buffer.from('first')
    const sent = send(`${base}/a`, { method: 'POST', body })
    body.fill(0)
    assert.is(`${(await sent).body}`, 'first')
  })

  test(`${name}: a Request keeps its headers, and a stale SAIP header is replaced`, async () => {
    const headers = { 'Content-Encoding': 'gzip', saip: 'old' }
    const sent = await send(new Request(`${base}/a`, { method: 'PUT', body: gzipSync('x'), headers }))
    includes(sent.headers, { 'content-encoding': 'gzip' })
  })

  test(`${name}: an IPv6 host, and hosts that are not ASCII`, async () => {
    await send(`http://[::1]:${await listen('::1')}/telemetry/a`)
    await send(`http://ⓛocalhost:${port}/telemetry/a`)
    await fetch(`${base}/a`, { headers: await agent.sign({ url: 'https://BÜCHER.example/telemetry/a' }) })
    includes(seen.at(-1).verdict, { class: 3 })
  })

  test(`${name}: a redirect comes back, and nothing follows it`, async () => {
    const before = seen.length
    const response = await agent.fetch(`${base}/moved`, { method: 'POST', body: 'x', redirect: 'follow' })
    assert.equal(
      [response.status, response.headers.get('location'), seen.length],
      [307, '/telemetry/elsewhere', before + 1],
    )
  })

  test(`${name}: what cannot be signed is not sent`, async () => {
    const before = seen.length
    await failsWith('SAIP_OUTSIDE_INTENT', () => agent.fetch(`${base}/../admin`))
    await failsWith(
      'SAIP_BAD_REQUEST',
      () => agent.fetch(`${base}/a`, { method: 'POST', body: { a: 1 } }),
      /serialise/,
    )
    await failsWith('SAIP_BAD_REQUEST', () => agent.fetch(`${base}/a`, { body: 'a GET has none' }))
    const error = await failsWith('SAIP_BAD_REQUEST', () => agent.fetch(base.replace('//', '//u:hunter2@')))
    assert.not.match(error.message, 'hunter2')
    await failsWith(20, () => agent.fetch(`${base}/a`, { signal: AbortSignal.abort() }))
    assert.is(seen.length, before)
  })
}

test.run()
