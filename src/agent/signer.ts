import { bodyBytes } from '../core/body.js'
import { claimsOf } from '../core/claims.js'
import { pathRules } from '../core/intent.js'
import { splitParams, type Txt } from '../core/params.js'
import { saipError } from '../core/signing/error.js'
import { checkPath } from '../core/signing/match.js'
import { type Plan, planRequest } from '../core/signing/plan.js'
import { quote, splitList } from '../core/text.js'
import type { SigningBackend } from '../crypto/backend.js'
import { targetOf } from './request.js'
import type { Agent, AgentOptions, MasterKey } from './types.js'

/** Makes headers, and knows nothing of replies. Both kinds of agent are built on one. */
export interface Signer extends Omit<Agent, 'fetch'> {
  readonly record: Txt
  /** Absent when the key is only a delegate's. */
  readonly signAsMaster?: (message: Uint8Array) => Promise<Uint8Array>
}

const badKey = (why: string): never => {
  throw saipError('SAIP_BAD_KEY', why)
}

const masterKey = (backend: SigningBackend, key: AgentOptions['key']): MasterKey => {
  if (key instanceof Uint8Array) {
    if (key.length === 32) return backend.keyPair(key)
  } else if (key?.publicKey && typeof key.sign === 'function') return key
  return badKey('The key must be a 32-byte seed or { publicKey, sign }')
}

/** The signer of every runtime that has promises. Only the backend differs. */
export const makeSigner = (backend: SigningBackend, options: AgentOptions): Signer => {
  const { id, record, delegation, mode = 'rolling', now = Date.now } = options
  const claims = { ...claimsOf(id, record, backend.sha256), dlg: delegation }
  const params = Object.fromEntries(splitParams(record))
  const list = (text?: string) => (text === undefined ? text : splitList(text))
  const rules = pathRules({ scope: list(params['aloi-scope']), exclude: list(params['aloi-exclude']) })
  const declared: Record<string, string> = params['aloi-ua'] ? { 'User-Agent': params['aloi-ua'] } : {}

  const key = masterKey(backend, options.key)
  const expected = delegation === undefined ? params.pk : /^([\w-]+)(\.[\w-]+){4}$/.exec(delegation)?.[1]
  if (
    expected?.replace(/\+/g, '-').replace(/\//g, '_').replace(/=/g, '') !== backend.base64url(key.publicKey)
  ) {
    throw saipError(
      'SAIP_KEY_MISMATCH',
      `The key is not the one in the ${delegation === undefined ? 'record' : 'delegation token'} of ${id}`,
    )
  }
  if (mode !== 'rolling' && (mode !== 'direct' || key.publicKey.length !== 32)) {
    throw saipError('SAIP_BAD_OPTION', 'The mode must be "rolling", or "direct" with an Ed25519 key')
  }

  let closed = false
  let allowedPath: string | undefined
  const signByMaster = async (message: Uint8Array): Promise<Uint8Array> => {
    if (closed) throw saipError('SAIP_CLOSED', 'The agent is closed; open a new one')
    const signature = await key.sign(message)
    return signature?.length === 64 ? signature : badKey('The key must sign in 64 bytes (r and s, not DER)')
  }

  const sign: Agent['sign'] = async (request) => {
    const { path, audience } = targetOf(request)
    const random = backend.base64url(backend.random(18))
    const body = bodyBytes(backend, request.body)
    // A device sends to the same path again and again.
    const broken = !request.force && path !== allowedPath && checkPath(rules, `${path}`)
    if (broken && path) {
      const name = broken === 'scope-exceeded' ? 'aloi-scope' : 'aloi-exclude'
      throw saipError(
        'SAIP_OUTSIDE_INTENT',
        `The path ${quote(path.split('?')[0])} breaks this device's ${name}=${params[name]}. Change the path, or force it`,
      )
    }

    if (!request.force) allowedPath = path

    const rolling = mode === 'rolling' ? backend.keyPair() : undefined
    let plan: Plan
    let sig: Uint8Array | undefined
    try {
      plan = planRequest(backend, claims, {
        method: `${request.method ?? 'GET'}`.toUpperCase(),
        path,
        audience,
        body,
        ts: Math.floor((request.time ?? now()) / 1000),
        message: request.message ?? random.slice(0, 16),
        attempt: random.slice(16),
        rpk: rolling?.publicKey,
      })
      sig = rolling?.sign(plan.sig)
    } finally {
      // Before the master key is asked, so that the secret never lives across a wait.
      rolling?.close()
    }
    const SAIP = plan.header(
      sig ?? (await signByMaster(plan.sig)),
      plan.rcert && (await signByMaster(plan.rcert)),
      plan.macProof && (await signByMaster(plan.macProof)),
    )
    return { SAIP, ...declared }
  }

  return {
    id,
    sign,
    record,
    signAsMaster: delegation === undefined ? signByMaster : undefined,
    async close() {
      if (closed) return
      closed = true
      await key.close?.()
    },
  }
}
