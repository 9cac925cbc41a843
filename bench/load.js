// A fleet's requests, signed beforehand, and a load generator that does little more than write them to sockets.
import { once } from 'node:events'
import { writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { join } from 'node:path'
import { recordName } from 'saip-agent'
import { makeSigner } from '../dist/agent/signer.js'
import { chooseBackend } from '../dist/crypto/choose.js'
import { zoneLine } from '../dist/dns/zone-write.js'
import { tempDir } from '../test/support/basics.js'
import { AUDIENCE, INTENT, recordOf } from '../test/support/device.js'
import { seedOf } from '../test/support/manifests.js'
import { BODY, PATH } from './peers.js'

const sodium = chooseBackend('sodium')

/** `zone` is a file with their records. `sign(count)` gives requests as a verifier takes them, from each device in turn. */
export const makeFleet = (size, now = Date.now) => {
  const intent = { ...INTENT, rate: '100000/min' }
  const devices = Array.from({ length: size }, (_, n) => ({
    id: `d${n}.acme.example`,
    key: seedOf(n),
    record: recordOf(sodium.keyPair(seedOf(n)), { intent }),
  }))
  const zone = join(tempDir(), 'zone')
  writeFileSync(zone, devices.map(({ id, record }) => `${zoneLine(recordName(id), record, 3600)}\n`).join(''))
  const signers = devices.map((device) => makeSigner(sodium, { ...device, now }))
  let turn = 0
  const signOne = async () => {
    const request = { method: 'POST', path: PATH, body: Buffer.from(BODY) }
    const { SAIP } = await signers[turn++ % size].sign({ ...request, audience: AUDIENCE })
    // As flat text, the way that it comes from a socket.
    return { ...request, headers: { saip: Buffer.from(SAIP).toString('latin1') } }
  }
  return { zone, sign: (count) => Promise.all(Array.from({ length: count }, signOne)) }
}

export const onTheWire = ({ method, path, headers, body }) =>
  Buffer.from(
    `${method} ${path} HTTP/1.1\r\nHost: ${AUDIENCE}\r\nContent-Type: application/json\r\nContent-Length: ${body.length}\r\nSAIP: ${headers.saip}\r\n\r\n${body}`,
  )

/** Sends requests from the list, one at a time, until none is left. Each must be stored. */
const drain = (socket, requests) =>
  new Promise((resolve, reject) => {
    let answer = ''
    const next = () => {
      answer = ''
      if (requests.length) socket.write(requests.pop())
      else resolve(socket.destroy())
    }
    socket.on('data', (bytes) => {
      answer += bytes.latin1Slice()
      if (!answer.endsWith('}\n')) return
      if (answer.startsWith('HTTP/1.1 200') && !answer.includes('duplicate')) next()
      else reject(new Error(`It was not stored: ${answer}`))
    })
    socket.on('error', reject).on('close', () => reject(new Error('The collector hung up')))
    next()
  })

/** Opens connections, and returns what sends requests over them. */
export const openConnections = async (url, count) => {
  const { hostname: host, port } = new URL(url)
  const sockets = Array.from({ length: count }, () => connect({ host, port, noDelay: true }))
  await Promise.all(sockets.map((socket) => once(socket, 'connect')))
  return (requests) => Promise.all(sockets.map((socket) => drain(socket, requests)))
}
