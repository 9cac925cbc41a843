import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import packet from 'dns-packet'
import { txtStrings } from '../core/record-write.js'
import { plainName } from './source.js'

export interface Responder {
  /** `IP:PORT`. */
  server: string
  close(): void
}

/** The least of DNS servers, for the demo: TXT answers over UDP on loopback, from a map that may change. */
export const startResponder = async (records: Map<string, string>, ttl: number): Promise<Responder> => {
  const socket = createSocket('udp4')
  socket.on('message', (message, from) => {
    try {
      const { id, questions = [] } = packet.decode(message)
      const name = questions[0]?.name ?? ''
      const text = records.get(plainName(name))
      const reply = packet.encode({
        type: 'response',
        id,
        flags: packet.AUTHORITATIVE_ANSWER | (text ? 0 : 3),
        questions,
        answers: text ? [{ type: 'TXT', name, ttl, data: txtStrings(text) }] : [],
      })
      socket.send(reply, from.port, from.address)
    } catch {
      // What is not a DNS query gets no reply.
    }
  })
  await once(socket.bind(0, '127.0.0.1'), 'listening')
  return { server: `127.0.0.1:${socket.address().port}`, close: () => socket.close() }
}
