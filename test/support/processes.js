import { spawn } from 'node:child_process'
import { once } from 'node:events'
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { parseEntry } from '../../dist/collector/entry.js'
import { freePort } from '../../scripts/free-port.js'
import { root, tempDir, until } from './basics.js'

export { freePort }

/** Only npm needs a machine's own authorities. Node takes 40 ms to load them, and the tests start it thousands of times. */
export const registryEnv = { NODE_EXTRA_CA_CERTS: process.env.NODE_EXTRA_CA_CERTS }
delete process.env.NODE_EXTRA_CA_CERTS

const running = new Set()
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL')
})
process.on('SIGTERM', () => process.exit(1))

/** Starts a program, which ends with this process at the latest. Without `input`, its stdin stays open. */
export const start = (command, args, { input, env, ...options } = {}) => {
  const PATH = `${process.env.PATH}:/usr/sbin:/sbin`
  const child = spawn(command, args, { env: { ...process.env, PATH, ...env }, ...options })
  running.add(child)
  const state = { child, stdout: '', stderr: '' }
  for (const name of ['stdout', 'stderr']) {
    child[name].setEncoding('utf8').on('data', (text) => {
      state[name] += text
    })
  }
  child.stdin.on('error', () => {})
  if (input !== undefined) child.stdin.end(input)
  state.ended = once(child, 'close').then(([status, signal]) => {
    running.delete(child)
    return { status, signal, stdout: state.stdout, stderr: state.stderr }
  })
  state.stop = (signal = 'SIGTERM') => {
    child.kill(signal)
    return state.ended
  }
  return state
}

export const run = (command, args, options) => start(command, args, { input: '', ...options }).ended

/** Runs a program that must succeed, and returns what it printed. */
export const output = async (command, args, options) => {
  const { status, stdout, stderr } = await run(command, args, options)
  if (status !== 0) throw new Error(`${command} ${args.join(' ')} exited with ${status}:\n${stdout}${stderr}`)
  return stdout
}

export const SAIP = join(root, 'dist/bin/saip.cjs')

export const saip = (args, options) => run(process.execPath, [SAIP, ...args], options)

/** `saip send --give-up 1`, whose second cannot run out before it has met a setback, however slow the disk is. */
export const sendInVain = async (args, options) => {
  const heldClock = ['--import', join(root, 'test/support/held-clock.js')]
  const sending = start(process.execPath, [...heldClock, SAIP, 'send', ...args, '--give-up', '1'], {
    input: '',
    ...options,
  })
  await until('a setback', () => {
    if (sending.stderr.includes('It will be tried again') || sending.child.exitCode !== null) return true
    throw new Error(sending.stderr)
  })
  return sending.stop('SIGUSR2')
}

/** `saip serve` on loopback. */
export const serve = async (args, out = join(tempDir(), 'out.jsonl'), port = undefined, options = {}) => {
  const listen = `127.0.0.1:${port ?? (await freePort())}`
  const server = start(process.execPath, [SAIP, 'serve', '--listen', listen, '--out', out, ...args], options)
  await until('the collector', () => {
    if (server.stderr.includes('Listening')) return true
    throw new Error(server.stderr)
  })
  const stored = () =>
    readFileSync(out, 'utf8')
      .split('\n')
      .flatMap((line) => parseEntry(line) ?? [])
  /** With `--workers`: the process id of each that has been ready under this number, the latest last. */
  const workerPids = (number) =>
    [...server.stderr.matchAll(new RegExp(`Worker ${number} is ready, as process (\\d+)`, 'g'))].map(
      ([, pid]) => +pid,
    )
  return Object.assign(server, { url: `http://${listen}`, out, stored, workerPids })
}
