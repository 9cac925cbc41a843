import { createHash } from 'node:crypto'
import { mkdtempSync, readFileSync, rmSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { fileURLToPath } from 'node:url'
import * as assert from 'uvu/assert'

export { sleep }

export const root = fileURLToPath(new URL('../..', import.meta.url))

export const vectors = JSON.parse(readFileSync(join(root, 'test/vectors.json'), 'utf8'))

export const BACKENDS = ['noble', 'node', 'sodium']

/** Property tests are seeded. Set SEED to try others. */
export const SEED = Number(process.env.SEED ?? 20261218)

export const sha256 = (data) => createHash('sha256').update(data).digest()

export const hex = (text) => Buffer.from(text, 'hex')

export const b64 = (text) => Buffer.from(text, 'base64')

let scratch

/** A new empty folder, removed when the process ends. */
export const tempDir = () => {
  if (!scratch) {
    scratch = mkdtempSync(join(tmpdir(), 'saip-test-'))
    process.on('exit', () => rmSync(scratch, { recursive: true, force: true }))
  }
  return mkdtempSync(join(scratch, 'd'))
}

/** Asserts that `action` throws or rejects with this code, and returns the error. */
export const failsWith = async (code, action, pattern) => {
  let error
  try {
    await action()
  } catch (thrown) {
    error = thrown
  }
  assert.is(error?.code, code, `expected ${code}, and got ${error?.stack ?? 'no error'}`)
  if (pattern) assert.match(error.message, pattern, error.message)
  return error
}

/** Asserts the properties that `expected` names, and no others. */
export const includes = (actual, expected, message) =>
  assert.equal(
    Object.fromEntries(Object.keys(expected).map((key) => [key, actual[key]])),
    expected,
    message ?? JSON.stringify(actual),
  )

/** Polls until `probe` gives something truthy. */
export const until = async (what, probe, timeoutMs = 20_000) => {
  let failure
  for (const deadline = Date.now() + timeoutMs; Date.now() < deadline; await sleep(25)) {
    try {
      const value = await probe()
      if (value) return value
    } catch (error) {
      failure = error
    }
  }
  throw new Error(`Timed out waiting for ${what}. ${failure?.message ?? ''}`)
}
