// Ports on loopback for the tests, benchmarks and demos, which run side by side.
// A port that was only seen to be free can be given again before its server starts, or while that restarts.
// So each has a twin, a UDP port that its owner holds. The kernel gives that to one process, until the process ends.
import { randomInt } from 'node:crypto'
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer } from 'node:net'

/** The twins follow the ports. All are below 32768, where those that the kernel hands out by itself begin. */
const [FIRST, COUNT] = [11_000, 10_000]
const MAX_TRIES = 1000

const listens = (socket) =>
  once(socket, 'listening').then(
    () => true,
    () => false,
  )

const close = (socket) => new Promise((resolve) => socket.close(resolve))

const isUnused = async (port) => {
  const sockets = [createServer().listen(port, '127.0.0.1'), createSocket('udp4').bind(port, '127.0.0.1')]
  const results = await Promise.all(sockets.map(listens))
  await Promise.all(sockets.map(close))
  return results.every(Boolean)
}

/** The twin comes first, since even a look at another's port could keep its server from starting. */
const claim = async (port) => {
  const twin = createSocket('udp4')
    .bind(port + COUNT, '127.0.0.1')
    .unref()
  if ((await listens(twin)) && (await isUnused(port))) return true
  await close(twin)
  return false
}

/** A port that is free for TCP and UDP, and is this process's until it ends. With `inARow`, the first of that many. */
export const freePort = async ({ inARow = 1 } = {}) => {
  for (let tries = 0; tries < MAX_TRIES; tries++) {
    const first = FIRST + randomInt(COUNT - inARow + 1)
    const claimed = await Promise.all(Array.from({ length: inARow }, (_, i) => claim(first + i)))
    if (claimed.every(Boolean)) return first
  }
  throw new Error(
    `No port from ${FIRST} on was free on 127.0.0.1. Is loopback up, and is \`ulimit -n\` high enough?`,
  )
}
