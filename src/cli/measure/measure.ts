import { setImmediate as yieldToLoop } from 'node:timers/promises'
import { setFlagsFromString } from 'node:v8'
import { runInNewContext } from 'node:vm'
import type { Signer } from '../../agent/signer.js'
import type { MasterKey } from '../../agent/types.js'
import type { SigningBackend } from '../../crypto/backend.js'
import { checkSignatures } from './check.js'
import { type CaseResult, percentilesOf, round } from './result.js'

export interface Case {
  name: string
  backend: SigningBackend
  key: MasterKey
  open(backend: SigningBackend, key: MasterKey): Signer | Promise<Signer>
}

export interface MeasureOptions {
  ms: number
  body: Uint8Array
  signal: AbortSignal
  onProgress(fraction: number): void
}

const MAX_SAMPLES = 1_000_000
const MIN_SAMPLES = 10
const TO_VERIFY = 20
/** The shares of a case's time. */
const SHARE = { warmUp: 0.25, timing: 0.6, steps: 0.15 }

const liveHeap = (): number => {
  setFlagsFromString('--expose-gc')
  runInNewContext('gc')()
  return process.memoryUsage().heapUsed
}

/** Calls `step` for `ms`, and lets the event loop turn now and then, so that a signal or a renewal can come. */
const repeatFor = async (
  ms: number,
  least: number,
  options: MeasureOptions,
  step: (n: number) => Promise<void>,
): Promise<number> => {
  const started = performance.now()
  let [count, turned] = [0, started]
  for (
    let now = started;
    count < least || (now - started < ms && count < MAX_SAMPLES);
    now = performance.now()
  ) {
    await step(count++)
    if (now - turned < 50) continue
    await yieldToLoop()
    options.signal.throwIfAborted()
    options.onProgress((now - turned) / options.ms)
    turned = now
  }
  return count
}

/** A pass of its own, since a clock around each step slows the whole. */
const timeSteps = async (
  { backend, key, open }: Case,
  request: object,
  options: MeasureOptions,
): Promise<Record<string, number>> => {
  const spent = { 'body hash': 0, 'new key': 0, 'rolling key signs': 0, 'master key signs': 0, other: 0 }
  const timed = <T>(step: keyof typeof spent, action: () => T): T => {
    const started = performance.now()
    const stop = <R>(result: R): R => {
      spent[step] += performance.now() - started
      return result
    }
    const result = action()
    return result instanceof Promise ? (result.then(stop) as T) : stop(result)
  }
  let opened = false
  const agent = await open(
    {
      ...backend,
      digest: (body) => timed('body hash', () => backend.digest(body)),
      keyPair(seed) {
        // A key that is made while the agent opens is a delegate, which signs in the master key's place.
        const step = opened ? 'rolling key signs' : 'master key signs'
        const pair = timed('new key', () => backend.keyPair(seed))
        return {
          publicKey: pair.publicKey,
          close: pair.close,
          sign: (message) => timed(step, () => pair.sign(message)),
        }
      },
    },
    { publicKey: key.publicKey, sign: (message) => timed('master key signs', () => key.sign(message)) },
  )
  opened = true
  for (const step of Object.keys(spent)) spent[step as keyof typeof spent] = 0
  const count = await repeatFor(
    SHARE.steps * options.ms,
    3,
    options,
    async () => void (await timed('other', () => agent.sign(request))),
  ).finally(agent.close)
  for (const [step, ms] of Object.entries(spent)) if (step !== 'other') spent.other -= ms
  return Object.fromEntries(Object.entries(spent).map(([step, ms]) => [step, round((1000 * ms) / count)]))
}

export const measure = async (subject: Case, options: MeasureOptions): Promise<CaseResult> => {
  const { name, backend, key } = subject
  const request = {
    method: 'POST',
    path: '/telemetry/submit',
    audience: 'ingest.acme.example',
    body: options.body,
  }
  const agent = await subject.open(backend, { publicKey: key.publicKey, sign: key.sign })
  const times = new Float64Array(MAX_SAMPLES)
  const sample: string[] = []
  let [samples, heapGrowth] = [0, 0]
  try {
    await repeatFor(SHARE.warmUp * options.ms, 2, options, async () => void (await agent.sign(request)))
    heapGrowth = -liveHeap()
    samples = await repeatFor(SHARE.timing * options.ms, MIN_SAMPLES, options, async (n) => {
      const started = performance.now()
      const { SAIP } = await agent.sign(request)
      times[n] = 1000 * (performance.now() - started)
      // An even sample of the whole run.
      const slot = n < TO_VERIFY ? n : Math.floor(Math.random() * (n + 1))
      if (slot < TO_VERIFY) sample[slot] = SAIP
    })
    heapGrowth += liveHeap()
  } finally {
    await agent.close()
  }
  for (const header of sample) checkSignatures(header, key.publicKey, request)

  const percentiles = percentilesOf(times.subarray(0, samples))
  const [p50, p95, p99, max] = [50, 95, 99, 100].map((p) => percentiles[p]) as [
    number,
    number,
    number,
    number,
  ]
  return {
    name,
    samples,
    verified: sample.length,
    p50,
    p95,
    p99,
    max,
    percentiles,
    perSecond: round((1e6 * samples) / times.reduce((sum, time) => sum + time, 0)),
    steps: await timeSteps(subject, request, options),
    headerBytes: `SAIP: ${sample[0]}\r\n`.length,
    heapPerRequest: Math.round(heapGrowth / samples),
  }
}
