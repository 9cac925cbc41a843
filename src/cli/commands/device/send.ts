import { quote } from '../../../core/text.js'
import { openOutbox } from '../../../delivery/on-demand.js'
import { MAX_MESSAGE, type Outbox } from '../../../delivery/outbox.js'
import { WHEN_FULL } from '../../../delivery/queue/queue.js'
import type { OutboxOptions } from '../../../delivery/settings.js'
import type { EnqueueOptions } from '../../../delivery/transports/transport.js'
import { codeOf, messageOf } from '../../../system/errors.js'
import { linesOf } from '../../../system/lines.js'
import { isBrokerUrl } from '../../../system/network/broker-url.js'
import { command } from '../../args.js'
import { readAgentOptions, SIGNING } from '../../flags/agent.js'
import { DATA, readCount, readData, takeStdin } from '../../flags/common.js'
import { readHeaderLines } from '../../flags/header-lines.js'
import { MQTT, readMqtt } from '../../flags/mqtt.js'
import { NETWORK, readNetwork } from '../../flags/network.js'
import { RECEIVER } from '../../flags/receiver.js'
import { count, note, warn } from '../../output.js'
import { stopSignal } from '../../stop-signal.js'

/** How many lines may be on their way to the disk, to share its syncs. */
const IN_FLIGHT = 1000
const PATIENCE_SECONDS = 10

const enqueueLines = async (outbox: Outbox, options: EnqueueOptions): Promise<void> => {
  if (process.stdin.isTTY) note('Type one message on each line, and Ctrl-D to end.')
  let pending: Promise<unknown>[] = []
  let failure: unknown
  let cutShort = false
  let [lines, size] = [0, 0]
  try {
    for await (const { number, bytes } of linesOf(process.stdin, MAX_MESSAGE)) {
      const noteFailure = (error: Error): void => {
        failure ??= Object.assign(error, {
          message: `Line ${number} was not queued, nor perhaps those after it. ${error.message}`,
        })
        process.stdin.destroy()
      }
      pending.push(outbox.enqueue(bytes, options).catch(noteFailure))
      lines++
      size += bytes.length
      if (pending.length < IN_FLIGHT && size < 4 * MAX_MESSAGE) continue
      await Promise.all(pending)
      pending = []
      size = 0
    }
  } catch (error) {
    // Stdin is closed under us when a line fails, or when the command stops.
    if (codeOf(error) !== 'ERR_STREAM_PREMATURE_CLOSE') throw error
    cutShort = true
  } finally {
    await Promise.all(pending)
  }
  if (failure) throw failure
  if (lines) note(`Queued ${count(lines, 'message')}${cutShort ? ', and read no further' : ''}.`)
}

/** Calls `giveUp` once messages have waited for `ms` with none of them delivered. */
const watchProgress = (outbox: Outbox, ms: () => number, giveUp: () => void): NodeJS.Timeout => {
  let last = { delivered: -1, at: 0 }
  return setInterval(() => {
    const { delivered, waiting } = outbox.stats()
    if (!waiting || delivered !== last.delivered) last = { delivered, at: performance.now() }
    else if (performance.now() - last.at >= ms()) giveUp()
  }, 200)
}

export default command({
  about:
    'Queues messages on disk, and then signs and delivers them in order, over HTTP or to mqtt://host/topic. With neither --data nor --data-file, each line of stdin is a message. It exits 0 once all are delivered. Whatever is left is sent by the next run for that receiver. If another run is still sending, it hands its messages to that one.',
  takes: ['URL'],
  flags: {
    ...DATA,
    header: { value: 'LINE', short: 'H', many: true, help: "more headers, such as 'Content-Encoding: gzip'" },
    method: { value: 'METHOD', short: 'X', help: 'default: POST' },
    batch: { value: 'N', help: 'join up to this many messages into one request, as lines' },
    outbox: { value: 'DIR', help: "the queue's folder (default: one in the identity folder)" },
    'max-bytes': { value: 'BYTES', help: 'the most that the queue may take on disk (default: 256 MiB)' },
    'when-full': { choices: WHEN_FULL, help: 'default: wait' },
    timeout: { value: 'SECONDS', help: 'how long to wait for each reply (default: 30)' },
    'give-up': {
      value: 'SECONDS',
      help: `exit 1 after this long with no delivery (default: for one message ${PATIENCE_SECONDS}, or at a refusal; for stdin, ${PATIENCE_SECONDS} if all that is left is refused, and else never)`,
    },
    delegate: {
      value: 'SECONDS',
      help: 'let a key in memory sign, under tokens of this length from the master key',
    },
    carrier: {
      choices: ['envelope', 'properties'],
      help: 'where MQTT carries the signature (default: envelope)',
    },
    ...RECEIVER,
    frame: { help: 'send each message as a compact frame, which only a receipt delivers' },
    ...NETWORK,
    ...MQTT,
    ...SIGNING,
  },
  example: `saip send https://ingest.acme.example/telemetry/submit --data '{"c":21.5}'
read-sensor | saip send mqtts://broker.acme.example/telemetry/submit --batch 100`,
  async run(values, [url = '']) {
    const lines = readHeaderLines(values.header)
    const message = {
      method: values.method,
      force: values.force,
      headers: lines.length ? Object.fromEntries(lines) : undefined,
    }
    const data = readData(values)
    if (!data) takeStdin()
    const giveUp = readCount('give-up', values['give-up'])

    let stop: (why: string) => void = () => {}
    const stopped = new Promise<string>((resolve) => {
      stop = resolve
    })
    stopSignal().then(() => stop('Stopped'))
    let setback = ''
    let [troubled, isStuck, allQueued] = [false, false, false]
    const trouble = (text: string): void => {
      troubled = true
      note(`saip: ${text}`)
    }
    const options: OutboxOptions = {
      ...readAgentOptions(values),
      ...readNetwork(values),
      url,
      shared: true,
      receivers: values.receiver.length ? values.receiver : undefined,
      frame: values.frame,
      audience: values.audience,
      outbox: values.outbox,
      whenFull: values['when-full'] ?? 'wait',
      maxBytes: readCount('max-bytes', values['max-bytes']),
      batch: readCount('batch', values.batch),
      delegate: readCount('delegate', values.delegate),
      timeoutMs: 1000 * (readCount('timeout', values.timeout) ?? 30),
      onViolation: (v) =>
        warn(
          `The receiver reports ${quote(v.violation)}: declared ${quote(v.declared)}, attempted ${quote(v.attempted)}, penalty ${quote(v.penalty)}`,
        ),
      onSetAside: ({ why, file }) =>
        trouble(
          `A message is refused (${why}) and is set aside in ${file}. See \`saip outbox show\` [SAIP_REFUSED]`,
        ),
      onLoss: ({ count: n, why }) =>
        trouble(
          `${count(n, 'message')} ${why === 'full' ? 'dropped from a full outbox' : 'lost in a damaged file'}`,
        ),
      onRetry({ why, code, refusedAll }) {
        const mayPassSoon = ['SAIP_NETWORK', 'SAIP_NO_RECEIPT', 'SAIP_RATE'].includes(code)
        // A refusal from before our message was queued is of an earlier one.
        if (data && allQueued && !giveUp && !mayPassSoon) stop(`${why} [${code}]`)
        else if (!setback.startsWith(why)) note(`${why}. It will be tried again.`)
        setback = `${why} [${code}]`
        isStuck = refusedAll
      },
    }
    const outbox = isBrokerUrl(url)
      ? await (await import('../../../delivery/mqtt-outbox.js')).openMqttOutbox({
          ...options,
          ...readMqtt(values),
          carrier: values.carrier,
        })
      : await openOutbox(options)

    const before = outbox.stats().delivered
    // Once all is queued and all is refused, no later message can come to show whose fault that is.
    const patienceMs = (): number =>
      1000 * (giveUp ?? (data || (allQueued && isStuck) ? PATIENCE_SECONDS : Infinity))
    const watch = watchProgress(outbox, patienceMs, () =>
      stop(
        `Nothing was delivered for ${patienceMs() / 1000} s. ${setback || 'There was no reply [SAIP_NETWORK]'}`,
      ),
    )
    const queued = data ? outbox.enqueue(data, message) : enqueueLines(outbox, message)
    const drained = queued.then(() => {
      allQueued = true
      return outbox.drain()
    })
    let why: string | undefined
    try {
      why = (await Promise.race([drained, stopped])) ?? undefined
    } finally {
      clearInterval(watch)
      if (!data) process.stdin.destroy()
      await outbox.close()
      if (why) {
        trouble(why)
        await queued.catch((error) => trouble(messageOf(error)))
      }
      const { delivered, waiting } = outbox.stats()
      note(
        `Delivered ${count(delivered - before, 'message')}.${waiting ? ` ${waiting} more will be sent by the next run; do not queue those again.` : ''}`,
      )
    }
    return troubled ? 1 : 0
  },
})
