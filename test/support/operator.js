// A device and its certificates, for tests of running a collector.
import { X509Certificate } from 'node:crypto'
import { once } from 'node:events'
import { readFileSync, renameSync, symlinkSync, writeFileSync } from 'node:fs'
import http from 'node:http'
import https from 'node:https'
import { join } from 'node:path'
import { text } from 'node:stream/consumers'
import { zoneLine } from '../../dist/dns/zone-write.js'
import { hex, tempDir } from './basics.js'
import { makeDevice, NAME } from './device.js'

/** Over a connection of its own, with the target just as it is given. `shown` is the server's certificate, whichever it is. */
export const ask = async (origin, target, { body, ...options } = {}) => {
  const { request } = origin.startsWith('https') ? https : http
  const sending = request(origin, { path: target, agent: false, rejectUnauthorized: false, ...options })
  const [response] = await once(sending.end(body), 'response')
  const shown = response.socket.getPeerCertificate?.().fingerprint256
  return {
    status: response.statusCode,
    result: response.headers['saip-result'],
    shown,
    text: await text(response),
  }
}

/** A device with its record in a zone file. `signed()` gives what `ask` takes, and `post` sends that at once. */
export const deviceInZone = async (fields) => {
  const { agent, record } = await makeDevice({ fields })
  const zone = join(tempDir(), 'zone')
  writeFileSync(zone, zoneLine(NAME, record))
  const signed = async ({ path = '/telemetry/a', body = 'x', ...more } = {}) => ({
    method: 'POST',
    body,
    headers: await agent.sign({ method: 'POST', path, body, audience: '127.0.0.1', ...more }),
  })
  const post = async (origin, more) => ask(origin, more?.path ?? '/telemetry/a', await signed(more))
  return { agent, record, zone, signed, post }
}

export const fingerprintOf = ({ cert }) => new X509Certificate(readFileSync(cert)).fingerprint256

/** Links to a pair, as in certbot's `live` folder. `point` leads one or both elsewhere. */
export const liveLinks = (first) => {
  const dir = tempDir()
  const links = { cert: join(dir, 'fullchain.pem'), key: join(dir, 'privkey.pem') }
  const point = (files) => {
    for (const [name, file] of Object.entries(files)) {
      symlinkSync(file, join(dir, 'new'))
      renameSync(join(dir, 'new'), links[name])
    }
  }
  point(first)
  return { ...links, dir, point, flags: ['--tls-cert', links.cert, '--tls-key', links.key] }
}

/** An MMDB file of one node: addresses that start with a 0 bit are in this AS, and the rest in none. */
export const asnDatabase = (asn) => {
  const name = (value) => Buffer.concat([Buffer.of(0x40 | value.length), Buffer.from(value)])
  const map = (fields) =>
    Buffer.concat([
      Buffer.of(0xe0 | Object.keys(fields).length),
      ...Object.entries(fields).flatMap(([field, n]) => [name(field), Buffer.of(0xc2, n >> 8, n)]),
    ])
  return Buffer.concat([
    hex('000011000001'),
    Buffer.alloc(16),
    map({ autonomous_system_number: asn }),
    hex('abcdef'),
    Buffer.from('MaxMind.com'),
    map({ node_count: 1, record_size: 24, ip_version: 4, binary_format_major_version: 2, build_epoch: 1 }),
  ])
}
