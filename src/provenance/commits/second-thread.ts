// Checks a long range's signatures on a second core, while the first reads and judges the commits.
// Nothing waits for it or depends on it: a signature that it has not proved is checked as any other is.

import { createRequire } from 'node:module'
import { availableParallelism } from 'node:os'
import type { MessagePort, Worker } from 'node:worker_threads'
import { type BackendChoice, chooseBackend } from '../../crypto/choose.js'
import type { HandleKey } from '../handles/resolver.js'
import type { SignaturePair } from './attribution.js'

export interface SignatureJob {
  pair: SignaturePair
  key: HandleKey
  /** In hex. All trees of a batch have one length. */
  tree: string
}

/** The key under which the thread has verified a signature, if it has done so yet. */
export type ProvedBy = (pair: SignaturePair) => HandleKey | undefined

export interface SecondThread {
  offer(jobs: SignatureJob[]): ProvedBy
  close(): Promise<void>
}

/** A job's bytes: where its signature, key and tree start. Its first byte is its state, which is 0 while it is open. */
const LAYOUT = { signature: 1, key: 65, tree: 97, proved: 1, takenBack: 2 }

type Verify = (signature: Uint8Array, message: Uint8Array, key: Uint8Array) => boolean

/**
 * Runs in the thread, from its own text, so it may use only its arguments. It starts at a batch's last job, and
 * stops where it meets the first thread. libsodium refuses by itself all that `strictChecker` does.
 */
const serve = (port: MessagePort, verify: Verify, at: typeof LAYOUT): void => {
  port.on('message', (batch: { shared: Uint8Array; size: number } | null) => {
    if (!batch) return port.close()
    const { shared, size } = batch
    // libsodium's binding takes no shared memory.
    const bytes = shared.slice()
    for (let job = bytes.length - size; job >= 0 && !Atomics.load(shared, job); job -= size) {
      const signature = bytes.subarray(job + at.signature, job + at.key)
      const key = bytes.subarray(job + at.key, job + at.tree)
      if (verify(signature, bytes.subarray(job + at.tree, job + size), key))
        Atomics.store(shared, job, at.proved)
    }
  })
}

const SCRIPT = `const { parentPort, workerData: { sodium, layout } } = require('node:worker_threads');
(${serve})(parentPort, require(sodium).crypto_sign_verify_detached, layout)`

const offerTo = (worker: Worker, jobs: SignatureJob[]): ProvedBy => {
  const size = LAYOUT.tree + (jobs[0]?.tree.length ?? 0) / 2
  const shared = Buffer.from(new SharedArrayBuffer(size * jobs.length))
  const places = new Map<SignaturePair, number>()
  jobs.forEach(({ pair, key, tree }, i) => {
    shared.set(pair.signature, size * i + LAYOUT.signature)
    shared.set(key.publicKey, size * i + LAYOUT.key)
    shared.write(tree, size * i + LAYOUT.tree, 'hex')
    places.set(pair, i)
  })
  worker.postMessage({ shared, size })
  return (pair) => {
    const i = places.get(pair)
    if (i === undefined) return undefined
    const state = Atomics.compareExchange(shared, size * i, 0, LAYOUT.takenBack)
    return state === LAYOUT.proved ? jobs[i]?.key : undefined
  }
}

/** None without libsodium, or where Node allows no thread. */
export const startSecondThread = async (backend?: BackendChoice): Promise<SecondThread | undefined> => {
  if ((await chooseBackend(backend)).name !== 'sodium') return undefined
  const threads = await import('node:worker_threads')
  let worker: Worker
  try {
    const workerData = { sodium: createRequire(import.meta.url).resolve('sodium-native'), layout: LAYOUT }
    worker = new threads.Worker(SCRIPT, { eval: true, execArgv: [], env: {}, workerData })
  } catch {
    return undefined
  }
  // A check that its caller has given up on never comes to `close`.
  worker.unref()
  const ended = new Promise((resolve) => worker.on('error', () => {}).once('exit', resolve))
  return {
    offer: (jobs) => offerTo(worker, jobs),
    async close() {
      worker.ref()
      worker.postMessage(null)
      await ended
    },
  }
}

/** With fewer, the work is done before a thread has started. */
const MIN_COMMITS = 2000

export const isWorthSecondThread = (commits: number): boolean =>
  commits >= MIN_COMMITS && availableParallelism() > 1
