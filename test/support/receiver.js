import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { createIdentity } from 'saip-agent/node'
import { refusalFor } from 'saip-agent/verify'
import { violationHeaders } from '../../dist/verify/response.js'
import { tempDir } from './basics.js'
import { ID, INTENT, verifierFor } from './device.js'

/**
 * A device, and a receiver that verifies it in this process. While `receiver.answer(request)` returns
 * `[status, headers]`, that is the answer; `'hang up'` loses the response.
 */
export const deviceAndReceiver = async (intent = INTENT, options = {}) => {
  const dir = tempDir()
  const { record } = await createIdentity({ dir, id: ID, intent })
  const verifier = verifierFor(record, { audience: ['127.0.0.1', 'localhost'], ...options })
  const receiver = { dir, verifier, seen: [], answer() {} }
  const server = createServer(async (request, response) => {
    const { method, url: path, headers } = request
    const bytes = await buffer(request).catch(() => undefined)
    // Its sender was killed half-way.
    if (!bytes) return
    const verdict = await verifier.verify({ method, path, headers, body: bytes })
    const seen = { path, headers, body: `${bytes}`, verdict, at: performance.now() }
    const refusal = verdict.class < 2 && refusalFor(verdict)
    const answer =
      (await receiver.answer(seen)) ||
      (refusal ? [refusal.status, refusal.headers] : [200, violationHeaders(verdict)])
    receiver.seen.push({ ...seen, status: answer[0] })
    if (answer === 'hang up') request.socket.destroy()
    else response.writeHead(...answer).end()
  })
  await once(server.listen(0, '127.0.0.1').unref(), 'listening')
  receiver.url = `http://127.0.0.1:${server.address().port}/telemetry/a`
  receiver.accepted = () => receiver.seen.filter(({ status }) => status === 200).map(({ body }) => body)
  /** As a receiver that knows each message by its id has them. */
  receiver.storedOnce = () => [
    ...new Map(
      receiver.seen
        .filter(({ status }) => status === 200)
        .map(({ verdict, body }) => [verdict.message, body]),
    ).values(),
  ]
  return receiver
}
