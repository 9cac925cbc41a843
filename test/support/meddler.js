import { once } from 'node:events'
import { createServer } from 'node:http'
import { buffer } from 'node:stream/consumers'
import { expandFrame, readHeader } from 'saip-agent'
import { sha256, sleep } from './basics.js'
import { freePort } from './processes.js'

/**
 * A party between a device and its collector, both of the test's own. `chance(label)` is seeded, and `odds` is how
 * often it does anything but pass a request on. It notes each signed time, with the true one.
 */
export const httpMeddler = async (upstream, chance, odds) => {
  const meddler = { port: await freePort(), lost: 0, used: new Set(), times: [] }
  const [receipts, lie] = [[], { Date: new Date(Date.now() + 30 * 86_400_000).toUTCString() }]
  let held
  const remembered = (label) => receipts[Math.floor(chance(label) * receipts.length)] ?? ''

  /** Each takes the way to pass the request on, and gives the reply. */
  const tricks = {
    forge200: () => [200, lie],
    forgeDate: () => [401, { ...lie, 'SAIP-Result': 'class=1; reason=stale' }],
    replayOld: (_, label) => [200, { 'SAIP-Receipt': remembered(label) }],
    changeDate: async (pass) => pass().then(([status, headers]) => [status, { ...headers, ...lie }]),
    async holdBack(pass) {
      const [late, [, headers]] = [held, await pass()]
      held = headers
      return [200, late ?? {}]
    },
    delay: async (pass) => sleep(100, await pass()),
    damage: async (pass) => [200, (await pass(Buffer.from('!')))[1]],
    replayFirst: async (pass) => [200, (await pass().then(() => pass()))[1]],
  }

  let requests = 0
  const server = createServer(async (request, response) => {
    try {
      const [body, { saip, 'content-type': type }] = [await buffer(request), request.headers]
      meddler.times.push([
        readHeader(saip ?? expandFrame(body, '127.0.0.1', sha256).header).ts,
        Date.now() / 1000,
      ])
      const pass = async (more = Buffer.alloc(0)) => {
        const init = {
          method: 'POST',
          headers: { ...(saip && { saip }), 'content-type': type },
          body: Buffer.concat([body, more]),
        }
        const reply = await fetch(`http://127.0.0.1:${upstream}${request.url}`, init)
        await reply.arrayBuffer()
        receipts.push(reply.headers.get('saip-receipt') ?? '')
        return [reply.status, { 'SAIP-Receipt': receipts.at(-1) }]
      }
      const names = Object.keys(tricks)
      const trick = chance(`meddle ${++requests}`) < odds && names[meddler.lost++ % names.length]
      if (trick) meddler.used.add(trick)
      response.writeHead(...(await (trick ? tricks[trick](pass, `old ${requests}`) : pass()))).end()
    } catch {
      response.writeHead(200, lie).end()
    }
  })
  await once(server.listen(meddler.port, '127.0.0.1').unref(), 'listening')
  return Object.assign(meddler, { tricks: Object.keys(tricks) })
}
