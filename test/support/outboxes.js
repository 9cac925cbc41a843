import { openOutbox, readSetAside } from 'saip-agent/node'
import { root } from './basics.js'

export const readings = (count, from = 0) => Array.from({ length: count }, (_, i) => `reading ${from + i}`)
export const open = ({ dir, url }, options) =>
  openOutbox({ dir, url, maxDelayMs: 20, onWarning() {}, ...options })
export const down = (receiver) => Object.assign(receiver, { answer: () => [503] })
export const up = (receiver) => Object.assign(receiver, { answer() {} })

/** Opens an outbox, queues these, delivers all that it has, and closes it. */
export const deliver = async (receiver, bodies, options) => {
  const outbox = await open(receiver, options)
  await Promise.all(bodies.map((body) => outbox.enqueue(body)))
  await outbox.drain()
  await outbox.close()
  return outbox.stats()
}

export const queueOffline = async (receiver, bodies, options) => {
  const outbox = await open(down(receiver), options)
  const results = await Promise.allSettled(bodies.map((body) => outbox.enqueue(body)))
  await outbox.close()
  up(receiver)
  return results
}

export const script = ({ dir, url }, options, code) => [
  '--input-type=module',
  '-e',
  `import { openOutbox } from '${root}dist/entries/node.js'; const outbox = await openOutbox(${JSON.stringify({ dir, url, ...options })}); ${code}`,
]

/** What an outbox has set aside, with each body as text. */
export const setAsideIn = async (choice) => {
  const found = []
  for await (const message of readSetAside(choice)) found.push({ ...message, body: `${message.body}` })
  return found
}

/** The path and body of each request that a receiver took. */
export const arrivals = ({ seen }) =>
  seen.filter(({ status }) => status === 200).map(({ path, body }) => `${path} ${body}`)

/** Each reading that a collector has, with batches taken apart. */
export const linesOf = (bodies) => bodies.flatMap((body) => body.trimEnd().split('\n'))
