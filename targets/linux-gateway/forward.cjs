// Forwards local readings. Each line that a program writes to the socket is answered with "ok" once it
// is safe on disk, or with "error" and the reason. The outbox then signs and delivers it.
const { rmSync } = require('node:fs')
const { createServer } = require('node:net')
const network = require('./network.cjs')
const { openMqttOutbox, openOutbox } = require('./saip.cjs')

const { SAIP_URL = '', SAIP_SOCKET = '/run/saip/readings', SAIP_DELEGATE, SAIP_BATCH } = process.env

const MAX_LINE = 2 ** 20
const [LF, CR] = [10, 13]

/** A socket's lines as bytes, so that none is changed. One ends at LF or CRLF. In place of one that is too long comes null. */
async function* linesOf(socket) {
  let [rest, isTooLong] = [Buffer.alloc(0), false]
  for await (const chunk of socket.iterator({ destroyOnReturn: false })) {
    rest = Buffer.concat([rest, chunk])
    for (let end = rest.indexOf(LF); end >= 0; end = rest.indexOf(LF)) {
      yield isTooLong ? null : rest.subarray(0, rest[end - 1] === CR ? end - 1 : end)
      ;[rest, isTooLong] = [rest.subarray(end + 1), false]
    }
    if (rest.length > MAX_LINE + 1) [rest, isTooLong] = [Buffer.alloc(0), true]
  }
  yield isTooLong ? null : rest
}

const forward = async (outbox, line) => {
  if (!line) return `error The line is over the limit of ${MAX_LINE} bytes`
  return outbox.enqueue(line).then(
    () => 'ok',
    (error) => `error ${error.message}`,
  )
}

const main = async () => {
  if (!SAIP_URL) throw new Error('Set SAIP_URL to where the readings go')
  const outbox = await (/^mqtt/i.test(SAIP_URL) ? openMqttOutbox : openOutbox)({
    ...network(),
    url: SAIP_URL,
    delegate: SAIP_DELEGATE ? Number(SAIP_DELEGATE) : undefined,
    batch: SAIP_BATCH ? Number(SAIP_BATCH) : undefined,
    onRetry: ({ why }) => console.warn(why),
    onViolation: console.warn,
  })

  rmSync(SAIP_SOCKET, { force: true })
  createServer({ allowHalfOpen: true }, async (socket) => {
    socket.on('error', () => {})
    try {
      for await (const line of linesOf(socket)) {
        if (line?.length !== 0) socket.write(`${await forward(outbox, line)}\n`)
      }
    } catch {
      // The writer has gone, and there is nobody to tell.
    }
    socket.end()
  }).listen(SAIP_SOCKET, () => console.log(`Forwarding ${SAIP_SOCKET}`))
}

main().catch((error) => {
  console.error(error.message)
  process.exit(1)
})
