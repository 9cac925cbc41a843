// Forwards local readings. Each line that a program writes to the socket is answered with "ok" once it
// is safe on disk, or with "error" and the reason. The outbox then signs and delivers it.
const { rmSync } = require('node:fs')
const { createServer } = require('node:net')
const { createInterface } = require('node:readline')
const { openMqttOutbox, openOutbox } = require('./saip.cjs')

const { SAIP_URL = '', SAIP_SOCKET = '/run/saip/readings', SAIP_DELEGATE, SAIP_BATCH } = process.env

const main = async () => {
  if (!SAIP_URL) throw new Error('Set SAIP_URL to where the readings go')
  const outbox = await (SAIP_URL.startsWith('mqtt') ? openMqttOutbox : openOutbox)({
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
      for await (const line of createInterface({ input: socket })) {
        if (line)
          socket.write(
            await outbox.enqueue(line).then(
              () => 'ok\n',
              (error) => `error ${error.message}\n`,
            ),
          )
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
