import type { BoardIdentity } from '../../src/core/board-identity.js'
import { checkPath } from '../../src/core/signing/match.js'
import { checkBoard, checkMac } from './board.js'
import { thisBoot } from './boots.js'
import { EARLIEST, learnTime, offsets } from './clock.js'
import { fail } from './fail.js'
import { BASE64URL_OF_32, bufferFor, call, DERIVE, flat, KEY_PAIR, REQUEST, run, storage } from './glue.js'
import { type Body, toBytes } from './memory.js'
import { ATTEMPT_BYTES, type Attempt, type Form, HEADER, type Request, type Signer } from './shared.js'

export interface Options {
  mode?: 'rolling' | 'direct'
  /** The board's own MAC, for a record that has a real one. An nRF52 gives its Bluetooth address by itself. */
  mac?: string
  /** Signs with the master key, in a secure element say. It returns 64 bytes. */
  sign?(message: string): Body
}

const IS_DIRECT = 4
const HAS_ELEMENT = 8
/** For the attempt and the longest header, less its id and its audience. */
const ROOM = 660
const JOB_BYTES = 600

/** Shared by every agent of this boot. */
let draws = 0

/** What the blob needs of the identity, as firmware-glue/blob/module_request.c reads it. */
const stateOf = (identity: BoardIdentity): string => {
  const receivers = atob(identity.receivers || '')
  const rest = [
    [atob(identity.secret), receivers.length / 32, receivers],
    [identity.id, 0, identity.aloiHash || '', 0, atob(identity.macPrefix || ''), 0],
  ]
  return call(KEY_PAIR + 256 * JOB_BYTES, rest, flat(atob(identity.seed || identity.secret)))
}

export const openSigner = (options: Options): Signer => {
  checkBoard()
  const identity = storage.readJSON('saip.id', true) as BoardIdentity
  if (!identity || identity.version !== 1) fail('SAIP_BAD_IDENTITY', 'Upload saip.id again')
  if (identity.real) checkMac(identity.mac as string, options.mac)
  const direct = options.mode === 'direct'
  if (direct ? identity.pk.length > 43 : (options.mode || 'rolling') !== 'rolling')
    fail('SAIP_BAD_OPTION', "Mode must be 'rolling', or with Ed25519 'direct'")
  const state = stateOf(identity)
  if (!options.sign && call(BASE64URL_OF_32, state.substr(0, 32)).substr(0, 43) !== identity.pk)
    fail('SAIP_BAD_KEY', 'Upload saip.id, or pass {sign}')
  // Fails now, rather than at the first reading, if there is no safe randomness.
  thisBoot()

  const flags = (direct ? IS_DIRECT : 0) + (options.sign ? HAS_ELEMENT : 0)
  const secret = flat(atob(identity.secret))
  const id = identity.id
  const rules = { scope: identity.scope, exclude: identity.exclude }
  const rate = identity.rate
  const per = identity.per || 1
  let allowedPath: string | undefined
  let window = 0
  let sent = 0

  // Espruino is slow to call a function, and each call takes much stack. So this one is long, and calls the blob itself.
  const sign = (r: Request, body: string, form: Form, anyTime?: boolean): string => {
    const signedAt = Math.floor(Date.now())
    const ts = Math.floor(signedAt / 1000 + (offsets[r.audience] || 0))
    if (ts < EARLIEST && !anyTime) fail('SAIP_CLOCK', 'Clock not set; call setTime')
    // A sensor posts to one path, and checking it costs more than a signature.
    if (r.path !== allowedPath && !r.force) {
      const broken = checkPath(rules, `${r.path}`)
      if (broken) fail('SAIP_OUTSIDE_INTENT', `${broken}; change the path`)
      allowedPath = r.path
    }
    if (window !== Math.floor(ts / per)) {
      window = Math.floor(ts / per)
      sent = 0
    }
    if (sent >= (rate as number) && !r.force) fail('SAIP_RATE', 'Over aloi-rate; send later')

    const texts = E.toString('', [r.method || 'POST', r.path, r.audience, r.message, ''].join('\0'))
    const words = new Uint32Array([
      flags + form,
      ts,
      thisBoot(),
      ++draws,
      E.hwRand(),
      E.hwRand(),
      E.hwRand(),
      E.hwRand(),
      0,
      texts.length,
    ])
    const request =
      REQUEST + 256 * (ROOM + 2 * id.length + texts.length + (form === HEADER ? 0 : (1.34 * body.length) | 0))
    let signatures = ''
    let buffer: string
    let returned: number
    for (;;) {
      buffer = bufferFor(request, [words.buffer, signatures, texts, body])
      returned = run(request, E.getAddressOf(buffer, true), buffer.length, E.getAddressOf(state, true))
      // Otherwise it needs a signature from the secure element, and is then asked again.
      if (returned >= -1) break
      const signature = toBytes(
        (options as Required<Options>).sign(buffer.substr(ATTEMPT_BYTES, -1 - returned)),
      )
      if (signature.length !== 64) fail('SAIP_BAD_KEY', 'sign must return 64 bytes')
      signatures = E.toString(signatures, signature)
      words[8] = signatures.length
    }
    if (returned < 0) fail('SAIP_BAD_REQUEST', 'Bad method, path, audience or message, or too long')
    // A request from 1970 is refused, and no verifier counts what it refuses.
    if (ts >= EARLIEST) sent++
    signer.latest = { bytes: buffer.substr(0, ATTEMPT_BYTES), texts, audience: r.audience, signedAt, ts }
    return buffer.substr(ATTEMPT_BYTES, returned - ATTEMPT_BYTES)
  }

  const signer: Signer = {
    id,
    hasReceivers: !!identity.receivers,
    state,
    call,
    toBytes,
    learnTime,
    sign,
    refund(attempt: Attempt) {
      if (sent && !attempt.isRefunded && window === Math.floor(attempt.ts / per)) sent--
      attempt.isRefunded = true
    },
    newMessage: () =>
      call(
        DERIVE,
        [thisBoot(), ++draws, E.hwRand(), E.hwRand(), E.hwRand(), E.hwRand()].join(),
        secret,
      ).substr(32, 16),
  }
  // These closures keep every variable here alive.
  for (const name in identity) delete identity[name as 'seed']
  return signer
}
