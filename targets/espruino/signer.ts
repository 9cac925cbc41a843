import type { BoardIdentity } from '../../src/core/board-identity.js'
import { checkPath } from '../../src/core/signing/match.js'
import { planRequest } from '../../src/core/signing/plan.js'
import { checkBoard, checkMac } from './board.js'
import { fail } from './fail.js'
import { BASE64_OF_64, call, flat, KEY_PAIR, platform, SIGN, SIGN_LAST, storage } from './glue.js'
import { random } from './random.js'

export interface Options {
  mode?: 'rolling' | 'direct'
  /** The board's own MAC, for a record that has a real one. An nRF52 gives its Bluetooth address by itself. */
  mac?: string
  /** Signs with the master key, in a secure element say. It returns 64 bytes. */
  sign?(message: string): string | Uint8Array
}

export type Body = string | Uint8Array

export interface Request {
  method?: string
  path: string
  audience: string
  message?: string
  force?: boolean
}

export interface Signer {
  id: string
  /** Takes the seconds to add to the clock for one audience, which has just refused a request as stale. */
  learn(audience: string, offset: number): void
  /** `body` is from `toBytes`. With `anyTime` it signs although the clock is unset, to learn the time from the refusal. */
  sign(request: Request, body: string, anyTime?: boolean): string
}

/** No clock that was ever set is earlier than this: September 2020. */
const EARLIEST = 16e8

/** Text as UTF-8, or bytes, as one string whose length is in bytes on every build of Espruino. */
export const toBytes = (data: Body | undefined): string =>
  data === undefined || typeof data === 'string' || data instanceof Uint8Array
    ? E.toString('', data || '')
    : fail('SAIP_BAD_REQUEST', 'Body must be text or bytes')

export const openSigner = (options: Options): Signer => {
  checkBoard()
  const identity = storage.readJSON('saip.id', true) as BoardIdentity
  if (!identity || identity.version !== 1) fail('SAIP_BAD_IDENTITY', 'Upload saip.id again')
  if (identity.real) checkMac(identity.mac as string, options.mac)
  const direct = options.mode === 'direct'
  if (direct && identity.pk.length > 43) fail('SAIP_BAD_OPTION', 'Direct mode needs Ed25519')

  const secret = flat(atob(identity.secret))
  const master = identity.seed && call(KEY_PAIR, '', flat(atob(identity.seed)))
  if (!options.sign && (!master || platform.base64url(master.substr(0, 32)) !== identity.pk)) {
    fail('SAIP_BAD_KEY', 'Upload saip.id, or pass {sign}')
  }
  identity.macPrefix = identity.macPrefix && atob(identity.macPrefix)
  // Fails now, rather than at the first reading, if there is no safe randomness.
  random(secret, 0)

  const signElsewhere = (message: string): string => {
    const signature = toBytes((options as Required<Options>).sign(message))
    return signature.length === 64
      ? call(BASE64_OF_64, signature)
      : fail('SAIP_BAD_KEY', 'sign must return 64 bytes')
  }
  const signByMaster = options.sign ? signElsewhere : (message: string) => call(SIGN, message, master)

  const offsets: Record<string, number> = {}
  let allowedPath: string | undefined
  let window = 0
  let sent = 0

  const keepToIntent = (path: string, ts: number): void => {
    // A sensor posts to one path, and checking it costs as much as a signature.
    const broken = path !== allowedPath && checkPath(identity, path)
    if (broken) fail('SAIP_OUTSIDE_INTENT', `${broken}; change the path`)
    allowedPath = path
    const now = Math.floor(ts / (identity.per as number))
    if (now !== window) sent = 0
    window = now
    if (sent >= (identity.rate as number)) fail('SAIP_RATE', 'Over aloi-rate; send later')
  }

  return {
    id: identity.id,
    learn(audience, offset) {
      offsets[audience] = offset
      // A verifier does not count what it refuses.
      sent--
    },
    sign(r, body, anyTime) {
      const ts = Math.floor(Date.now() / 1000 + (offsets[r.audience] || 0))
      if (ts < EARLIEST && !anyTime) fail('SAIP_CLOCK', 'Clock not set; call setTime')
      if (!r.force) keepToIntent(`${r.path}`, ts)
      const drawn = random(secret, ts)
      const rolling = direct ? '' : call(KEY_PAIR, '', drawn)
      const plan = planRequest(platform, identity, {
        method: r.method || 'POST',
        path: r.path,
        audience: r.audience,
        body,
        ts,
        message: r.message || drawn.substr(32, 16),
        attempt: drawn.substr(48, 8),
        rpk: rolling.substr(0, 32),
      })
      sent++
      // The rolling key is wiped before the master key vouches for it, so no error leaves a usable one behind.
      return plan.header(
        direct ? signByMaster(plan.sig) : call(SIGN_LAST, plan.sig, rolling),
        plan.rcert && signByMaster(plan.rcert),
        plan.macProof && signByMaster(plan.macProof),
      )
    },
  }
}
