// Forwards local readings. Each line that a program writes to the socket is signed and posted, and is
// answered with "ok" or "error" and the reason.
const { rmSync } = require('node:fs')
const { createServer } = require('node:net')
const { createInterface } = require('node:readline')
const { openAgent } = require('./saip.cjs')

const { SAIP_URL, SAIP_SOCKET = '/run/saip/readings', SAIP_DELEGATE } = process.env

const main = async () => {
  if (!SAIP_URL) throw new Error('Set SAIP_URL to where the readings go')
  const agent = await openAgent({
    delegate: SAIP_DELEGATE ? Number(SAIP_DELEGATE) : undefined,
    onWarning: console.warn,
  })

  const forward = async (body) => {
    const response = await agent.fetch(SAIP_URL, {
      method: 'POST',
      body,
      signal: AbortSignal.timeout(30_000),
    })
    await response.arrayBuffer()
    if (!response.ok) throw new Error(`${response.status} ${response.headers.get('saip-result') ?? ''}`)
  }

  rmSync(SAIP_SOCKET, { force: true })
  createServer({ allowHalfOpen: true }, async (socket) => {
    socket.on('error', () => {})
    try {
      for await (const line of createInterface({ input: socket })) {
        if (line)
          socket.write(
            await forward(line).then(
              () => 'ok\n',
              (error) => `error ${error.message}\n`,
            ),
          )
      }
    } catch {
      // The writer has gone, and there is nobody to tell.
    }
    socket.end()
  }).listen(SAIP_SOCKET, () => console.log(`Forwarding ${SAIP_SOCKET} as ${agent.id}`))
}

main().catch((error) => {
  console.error(error.message)
  process.exitCode = 1
})
