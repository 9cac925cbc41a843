import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer } from 'node:net'
import packet from 'dns-packet'
import { freePort } from './processes.js'

export const txt = (name, data, ttl = 300) => ({ type: 'TXT', name, ttl, data })

export const soa = (ttl) => ({
  type: 'SOA',
  name: 'example',
  ttl,
  data: { mname: 'ns', rname: 'root', minimum: ttl },
})

/**
 * A DNS server that misbehaves to order, which no real one will. `respond(question, query)` returns
 * the fields of a reply, raw bytes, a list of either, or nothing.
 */
export const mockDns = async (respond) => {
  const port = await freePort()
  const queries = []
  const repliesTo = async (bytes, more) => {
    const query = { ...packet.decode(bytes), ...more }
    queries.push(query)
    const { id, questions } = query
    return [(await respond(questions[0].name, query)) ?? []]
      .flat()
      .map((reply) =>
        Buffer.isBuffer(reply)
          ? reply
          : packet.encode({ type: 'response', id, questions, flags: packet.RECURSION_AVAILABLE, ...reply }),
      )
  }
  const udp = createSocket({ type: 'udp4', recvBufferSize: 2 ** 20 }).on('message', async (bytes, from) => {
    for (const reply of await repliesTo(bytes, { port: from.port })) udp.send(reply, from.port, from.address)
  })
  const tcp = createServer((socket) => {
    socket.on('error', () => {})
    socket.once('data', async (bytes) => {
      const [reply] = await repliesTo(bytes.subarray(2), { tcp: true })
      if (!reply) return socket.end()
      // In two parts, with the cut inside the length.
      socket.write(Buffer.of(reply.length >> 8))
      setTimeout(() => socket.end(Buffer.concat([Buffer.of(reply.length & 255), reply])), 5)
    })
  })
  await Promise.all([
    once(udp.bind(port, '127.0.0.1'), 'listening'),
    once(tcp.listen(port, '127.0.0.1'), 'listening'),
  ])
  udp.unref()
  tcp.unref()
  return { server: `127.0.0.1:${port}`, queries }
}
