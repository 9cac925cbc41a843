import { existsSync } from 'node:fs'
import { mkdtemp, readFile, rm } from 'node:fs/promises'
import { cpus, tmpdir, type } from 'node:os'
import { join } from 'node:path'
import { delegatingSigner } from '../../agent/delegating-signer.js'
import { makeSigner } from '../../agent/signer.js'
import type { MasterKey } from '../../agent/types.js'
import type { Backend, BackendName } from '../../crypto/backend.js'
import { chooseBackend } from '../../crypto/choose.js'
import { createIdentity } from '../../identity/create.js'
import { recordMaker } from '../../identity/new-key.js'
import { type TpmOptions, transientTpmKey } from '../../identity/tpm/provision.js'
import { messageOf } from '../../system/errors.js'
import { coldStart } from './cold-start.js'
import { type Case, measure } from './measure.js'
import type { BenchResult, CaseResult } from './result.js'

export interface BenchOptions extends TpmOptions {
  /** For each case. */
  seconds: number
  bodyBytes: number
  /** The file that is the `saip` command, to time its start. */
  command: string
  signal: AbortSignal
  onProgress(done: number, total: number, name: string): void
}

const ID = 'bench.acme.example'
const INTENT = { purpose: 'iot', scope: ['/telemetry/*'], exclude: ['/telemetry/debug'], rate: '60/min' }
const TOKEN_SECONDS = 300
const MODES = ['rolling', 'direct'] as const

const caseOf = (
  name: string,
  backend: Backend,
  key: MasterKey,
  mode: (typeof MODES)[number],
  delegated = false,
): Case => {
  // Direct mode is for the least work, so it goes without a MAC.
  const record = recordMaker(mode === 'direct' ? 'none' : 'virtual', {
    intent: INTENT,
    dlgMax: TOKEN_SECONDS,
  })(key.publicKey)
  return {
    name: `${name} ${mode}`,
    backend,
    key,
    open: (using, master) =>
      delegated
        ? delegatingSigner(using, { id: ID, record, key: master, mode, seconds: TOKEN_SECONDS })
        : makeSigner(using, { id: ID, record, key: master, mode }),
  }
}

const hardware = async (): Promise<string> => {
  const board = await readFile('/proc/device-tree/model', 'latin1').catch(() => '')
  const processor = `${cpus()[0]?.model.trim() || 'an unknown processor'}, ${cpus().length} cores, ${process.arch}`
  return board ? `${board.replace(/\0/g, '')}, ${processor}` : processor
}

/** Measures each backend and mode that this machine has. */
export const runBench = async (options: BenchOptions): Promise<BenchResult> => {
  const { signal, bodyBytes } = options
  const skipped: BenchResult['skipped'] = []
  const backends: Backend[] = []
  for (const name of ['sodium', 'node', 'noble'] as BackendName[]) {
    try {
      backends.push(await chooseBackend(name))
    } catch {
      skipped.push({ name, why: 'sodium-native is not installed, or this bundle has no native code' })
    }
  }
  const plan = backends.flatMap((backend) =>
    MODES.map((mode) => ({
      cold: { backend: backend.name, mode },
      subject: caseOf(backend.name, backend, backend.keyPair(), mode),
    })),
  )

  const named = options.tpm || process.env.TPM2TOOLS_TCTI
  const dir = await mkdtemp(join(tmpdir(), 'saip-bench-'))
  let tpm: MasterKey | undefined
  try {
    const cases: CaseResult[] = []
    const [runs, total] = [
      Math.ceil(3 * options.seconds),
      plan.length + (named || existsSync('/dev/tpmrm0') ? 3 : 0),
    ]
    const run = async (subject: Case): Promise<CaseResult> => {
      let done = cases.length
      const onProgress = (fraction: number): void => {
        done = Math.min(done + fraction, cases.length + 0.99)
        options.onProgress(Math.floor((100 * done) / total), 100, subject.name)
      }
      return measure(subject, {
        ms: 1000 * options.seconds,
        body: Buffer.alloc(bodyBytes, 'x'),
        signal,
        onProgress,
      })
    }

    for (const mode of MODES)
      await createIdentity({
        dir: join(dir, mode),
        id: ID,
        intent: INTENT,
        mac: mode === 'direct' ? 'none' : 'virtual',
      })
    for (const { subject, cold } of plan) {
      const result = await run(subject)
      const sign = [
        'sign',
        'POST',
        'https://ingest.acme.example/telemetry/submit',
        '--data',
        'x',
        '--dir',
        join(dir, cold.mode),
      ]
      const { ms, mb } = coldStart(
        dir,
        [options.command, ...sign, '--backend', cold.backend, '--mode', cold.mode],
        runs,
      )
      cases.push({ ...result, coldStartMs: ms, coldStartMb: mb })
    }

    // A TPM that was asked for must work, while one that was only found may be out of this user's reach.
    if (total > plan.length)
      tpm = await transientTpmKey(options).catch((error) =>
        named ? Promise.reject(error) : void skipped.push({ name: 'tpm', why: messageOf(error) }),
      )
    else skipped.push({ name: 'tpm', why: 'There is no /dev/tpmrm0; name one with --tpm' })
    if (tpm) {
      const best = backends[0] as Backend
      for (const subject of [
        caseOf('tpm', best, tpm, 'rolling'),
        ...MODES.map((mode) => caseOf('delegated', best, tpm as MasterKey, mode, true)),
      ])
        cases.push(await run(subject))
    }

    const bare = coldStart(dir, ['-e', '0'], runs)
    const runtime = `Node ${process.version}, OpenSSL ${process.versions.openssl}, ${type()}`
    return {
      version: 1,
      hardware: await hardware(),
      runtime,
      bodyBytes,
      bareStartMs: bare.ms,
      bareStartMb: bare.mb,
      cases,
      skipped,
    }
  } finally {
    await tpm?.close?.()
    await rm(dir, { recursive: true, force: true })
  }
}
