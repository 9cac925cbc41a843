// The agent in C, built for this machine under ASan and UBSan, and called through test/firmware/driver.c.
import { execFileSync, spawn } from 'node:child_process'
import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { readFrame } from '../../dist/core/frame.js'
import { draftReceipt, writeReceipt } from '../../dist/core/receipt.js'
import { GLUE, librarySources, STRICT } from '../../scripts/glue.js'
import { root, tempDir } from './basics.js'

const SANITIZED = ['-O1', '-g', '-fsanitize=address,undefined', '-fno-sanitize-recover=all']
const FORMS = ['frame', 'line', 'header', 'envelope']

/** By number: "OK", "WAIT" and so on. */
export const STATUSES = [...readFileSync(join(GLUE, 'saip.h'), 'utf8').matchAll(/SAIP_(\w+) = \d+/g)]
  .map(([, name]) => name)
  .filter((name) => name !== 'FRAME')

const built = new Map()

const objectsWith = (flags) => {
  if (!built.has(flags)) {
    const cwd = tempDir()
    execFileSync('gcc', [...STRICT, ...flags, '-c', ...librarySources()], { cwd })
    built.set(
      flags,
      readdirSync(cwd).map((file) => join(cwd, file)),
    )
  }
  return built.get(flags)
}

/** Builds a program of test/firmware/, and returns its path. */
export const buildProgram = (name, { flags = SANITIZED, more = [] } = {}) => {
  const out = join(tempDir(), name)
  const sources = [name, 'ram_flash'].map((file) => join(root, `test/firmware/${file}.c`))
  execFileSync('gcc', [
    ...flags,
    '-Wall',
    '-Werror',
    '-I',
    GLUE,
    ...sources,
    ...objectsWith(flags),
    ...more,
    '-o',
    out,
  ])
  return out
}

const toWord = (value) => {
  if (value === undefined) return '-'
  return typeof value === 'number' || typeof value === 'boolean'
    ? `${+value}`
    : `x${Buffer.from(value).toString('hex')}`
}

const fromWord = (word) => (word[0] === 'x' ? Buffer.from(word.slice(1), 'hex') : Number(word))

const routeWords = ({ form = 'frame', audience, method, path, topic }) => [
  FORMS.indexOf(form),
  audience,
  method,
  path,
  topic,
]

let driver
const running = []

export const stopBoards = () => {
  for (const child of running.splice(0)) child.stdin.end()
}

/** A board whose generator always gives the same bytes, and whose clock moves only with `pass`. */
export const startBoard = () => {
  driver ??= buildProgram('driver', { more: ['-Wl,--wrap=saip_draw'] })
  const child = spawn(driver, { stdio: ['pipe', 'pipe', 'inherit'], env: { ASAN_OPTIONS: 'detect_leaks=0' } })
  running.push(child)
  const lines = createInterface(child.stdout)[Symbol.asyncIterator]()
  let element

  const call = async (command, ...args) => {
    child.stdin.write(`${command} ${args.map(toWord).join(' ')}\n`)
    for (;;) {
      const { value: line, done } = await lines.next()
      if (done || line.includes('not true'))
        throw new Error(`The driver stopped in ${command}. ${line ?? ''}`)
      const words = line.split(' ').filter(Boolean)
      if (words[0] !== 'sign') return words.map(fromWord)
      child.stdin.write(`${Buffer.from(await element(fromWord(words[1]))).toString('hex')}\n`)
    }
  }
  const status = async (...args) => STATUSES[(await call(...args))[0]]
  const result = async (...args) => {
    const [code, length, bytes, waitMs, body] = await call(...args)
    return { status: STATUSES[code], length, bytes, text: bytes.toString(), waitMs, body }
  }
  const receipt = async (...args) => {
    const [code, time, reason] = await call(...args)
    return { status: STATUSES[code], time, reason: reason.toString() }
  }

  return {
    call,
    status,
    result,
    /** With no `id`, it keeps the identity that it has. `sign` stands in for a secure element. */
    async boot({
      id,
      record,
      seed,
      secret = Buffer.alloc(32, 7),
      receivers = [],
      sign,
      mac,
      bootCount = 0,
      direct = false,
      time,
    } = {}) {
      element = sign
      if (id) await call('identity', id, record, seed, secret, Buffer.concat(receivers))
      const booted = await status('init', !!sign, mac, bootCount, direct)
      if (time) await call('setTime', time)
      return booted
    },
    sign: ({ body, digest, message, capacity = 16384, again = false, ...route }) =>
      result('sign', ...routeWords(route), body, digest, message, capacity, again),
    /** Makes it as if this header had just been signed. */
    setAttempt({ ts, nonce }, route) {
      const parts = nonce
        .split('.')
        .slice(1, 4)
        .map((part) => Buffer.from(part, 'base64url'))
      return call('attempt', ...routeWords(route), Buffer.concat(parts), ts)
    },
    readReceipt: (reply) => receipt('receipt', reply),
    time: async () => (await call('time'))[0],
    open: (route) => status('open', ...routeWords(route)),
    next: (capacity = 2048) => result('next', capacity),
    receive: (reply) => receipt('receive', reply),
    /** Accepts the outbox's next frame with an unsigned receipt. Resolves with its id and its text, or with nothing. */
    async deliverNext() {
      const next = await result('next', 2048)
      if (next.status !== 'OK') return undefined
      const frame = readFrame(next.bytes)
      await receipt('receive', writeReceipt(draftReceipt(frame, 'stored', frame.ts)))
      return { message: frame.message, text: `${Buffer.from(frame.body)}` }
    },
  }
}
