import { once } from 'node:events'
import { connect, createServer } from 'node:net'
import { freePort } from './processes.js'

/**
 * Stands before a server on loopback. `up(bytes, link)` and `down(bytes, link)` give what to pass on, each way;
 * `link.end()` hangs up. `delayMs` is added each way.
 */
export const tcpProxy = async (
  port,
  { up = (bytes) => bytes, down = (bytes) => bytes, delayMs = 0 } = {},
) => {
  const later = (action) => (delayMs ? setTimeout(action, delayMs) : action())
  const server = createServer({ noDelay: true }, (client) => {
    const upstream = connect({ port, host: '127.0.0.1', noDelay: true })
    const link = { end: () => void [client, upstream].map((socket) => socket.destroy()) }
    for (const [from, to, change] of [
      [client, upstream, up],
      [upstream, client, down],
    ]) {
      from.on('error', link.end).on('close', () => later(() => to.destroySoon()))
      from.on('data', (bytes) => {
        const passed = change(bytes, link)
        if (passed) later(() => to.write(passed))
      })
    }
  })
  await once(server.listen(await freePort(), '127.0.0.1').unref(), 'listening')
  return server.address().port
}
