// The bytes that carry one reading, counted on a socket to a real collector and a real broker.
import { openMqttOutbox } from 'saip-agent/mqtt'
import { openOutbox } from 'saip-agent/node'
import { FRAME_LINE, RECEIPT_LINE, writeLine } from '../dist/core/serial-line.js'
import { tempDir } from '../test/support/basics.js'
import { AUDIENCE } from '../test/support/device.js'
import { receiptedSite } from '../test/support/receipts.js'
import { startMosquitto } from '../test/support/servers.js'
import { tcpProxy } from '../test/support/tcp-proxy.js'
import { printTable } from './harness.js'

const [BODY, PATH] = ['{"celsius":21.5}', '/telemetry/submit']
const PUBLISH = 0x30
const INTENT = ['--scope', '/telemetry/*']
const MODES = {
  direct: ['direct', '--mac', 'none'],
  'direct, intent': ['direct', '--mac', 'none', ...INTENT],
  'direct, intent, MAC': ['direct', ...INTENT],
  'rolling, intent': ['rolling', '--mac', 'none', ...INTENT],
  'rolling, intent, MAC': ['rolling', ...INTENT],
}

const broker = await startMosquitto()
const [requests, answers] = [[], []]

for (const [name, [mode, ...flags]] of Object.entries(MODES)) {
  const site = await receiptedSite(...flags)
  const collector = await site.collect([
    '--audience',
    AUDIENCE,
    '--mqtt',
    broker.url,
    '--topic',
    'telemetry/#',
  ])

  /** What an outbox sends for one message, and what it gets. */
  const traffic = async (scheme, frame) => {
    const seen = { up: [], down: [] }
    const counting = (way) => (bytes) => seen[way].push(bytes) && bytes
    const upstream = scheme === 'mqtt' ? broker.port : Number(new URL(collector.url).port)
    const url = `${scheme}://127.0.0.1:${await tcpProxy(upstream, { up: counting('up'), down: counting('down') })}${PATH}`
    const options = {
      dir: site.dir,
      receivers: site.receivers,
      url,
      mode,
      frame,
      audience: AUDIENCE,
      outbox: tempDir(),
    }
    const outbox = await (scheme === 'mqtt'
      ? openMqttOutbox({ ...options, client: { protocolVersion: 4 } })
      : openOutbox(options))
    await outbox.enqueue(BODY)
    await outbox.drain()
    const [up, down] = [Buffer.concat(seen.up), Buffer.concat(seen.down)]
    await outbox.close()
    return { up, down }
  }
  const publishIn = (bytes) => {
    for (let at = 0; ; ) {
      const isLong = bytes[at + 1] > 127
      const size = isLong ? 3 + (bytes[at + 1] & 127) + 128 * bytes[at + 2] : 2 + bytes[at + 1]
      if ((bytes[at] & 0xf0) === PUBLISH) return size
      at += size
    }
  }

  const [http, httpFrame] = [await traffic('http', false), await traffic('http', true)]
  const [envelope, mqttFrame] = [await traffic('mqtt', false), await traffic('mqtt', true)]
  const [frame, receipt] = [httpFrame.up, httpFrame.down].map((bytes) =>
    bytes.subarray(bytes.indexOf('\r\n\r\n') + 4),
  )
  await collector.stop()

  const header = /^saip: .*\r\n/im.exec(http.up)[0].length
  requests.push([
    name,
    header,
    publishIn(envelope.up),
    frame.length,
    publishIn(mqttFrame.up),
    writeLine(FRAME_LINE, frame).length,
  ])
  answers[0] = [
    'its receipt',
    /^saip-receipt: .*\r\n/im.exec(http.down)[0].length,
    publishIn(envelope.down),
    receipt.length,
    publishIn(mqttFrame.down),
    writeLine(RECEIPT_LINE, receipt).length,
  ]
}
await broker.stop()

printTable(
  [
    `bytes, with a body of ${BODY.length}`,
    'HTTP header line',
    'MQTT packet, envelope',
    'frame',
    'MQTT packet, frame',
    'serial line',
  ],
  [...requests, ...answers],
)
