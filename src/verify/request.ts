import { readHeader } from '../core/header-read.js'
import { type BoundNonce, readNonce } from '../core/nonce.js'
import { isMethod, isPath, MAX_PATH } from '../core/signing/forms.js'
import type { Header } from '../core/signing/header.js'
import { quote } from '../core/text.js'
import { codeOf, messageOf } from '../system/errors.js'
import type { Failure } from './verdict.js'

export type RawBody = string | ArrayBuffer | ArrayBufferView | null | undefined

export interface VerifyRequest {
  method: string | undefined
  /** The request target exactly as it arrived, query included: `req.url` in `node:http`. */
  path: string | undefined
  /** Names in any case. In `node:http`, `req.headersDistinct` is best: it shows a repeated header. */
  headers: Record<string, string | readonly string[] | undefined> | { get(name: string): string | null }
  /** The bytes as they arrived, before any gunzip. A function is called only once the signatures hold. */
  body?: RawBody | (() => RawBody | Promise<RawBody>)
  /** The whole request as a frame, in place of a `SAIP` header and `body`. */
  frame?: Uint8Array
  /** The sender's IP address. Leave it out if the transport has none: undefined fits no record's network. */
  source?: string
  /** How many seconds old `ts` may be, where that is more than the verifier's window: for a message that a broker held. */
  maxAge?: number
}

/** A request that is well formed. Nothing in it is proven yet. */
export interface Claim extends Header {
  method: string
  path: string
  bound?: BoundNonce
  /** Empty if there is none. */
  userAgent: string
  maxAge: number
  selfReport?: string
}

/** Every value of one header. `name` is in lower case. */
export const headerValues = (headers: VerifyRequest['headers'], name: string): string[] => {
  if (typeof headers?.get === 'function') {
    const value = headers.get(name)
    return value === null || value === undefined ? [] : [value]
  }
  let values: string[] = []
  for (const key of Object.keys(headers ?? {})) {
    if (key.length !== name.length || key.toLowerCase() !== name) continue
    values = values.concat((headers as Record<string, string | string[] | undefined>)[key] ?? [])
  }
  return values
}

/** Only a plain host and port. URL parsers disagree about where any other authority ends, and so about the path. */
const ORIGIN = /^https?:\/\/(?:[\w.-]+|\[[\da-f:.]+\])(?::\d*)?(?=[/?]|$)/i

/** The path and query of a target in absolute form (RFC 9112, 3.2.2), as they were sent. Any other target stays as it is. */
export const originForm = (target: string): string => {
  const origin = target[0] !== '/' && ORIGIN.exec(target)
  if (!origin) return target
  const path = target.slice(origin[0].length)
  return path[0] === '/' ? path : `/${path}`
}

const malformed = (detail: string): Failure => ({ reason: 'malformed', detail })

/** Steps 1 and 2. */
export const readClaim = (request: VerifyRequest, expanded?: string): Claim | Failure => {
  try {
    const { method = '', headers } = request
    const path = originForm(request.path ?? '')
    const values = expanded === undefined ? headerValues(headers, 'saip') : [expanded]
    if (!values.length) return { reason: 'anonymous', detail: 'The request has no SAIP header' }
    if (values.length > 1) return malformed(`The request has ${values.length} SAIP headers`)
    if (!isMethod(method)) return malformed(`The method ${quote(method)} is not upper-case letters`)
    if (!isPath(path)) {
      return malformed(
        `The path ${quote(path)} must start with "/", and be at most ${MAX_PATH} visible ASCII characters without "#"`,
      )
    }
    const header = readHeader(values[0] as string)
    const userAgent = headerValues(headers, 'user-agent').join(', ')
    return Object.assign(header, {
      method,
      path,
      userAgent,
      selfReport: headerValues(headers, 'saip-self-report').join(', ') || undefined,
      maxAge: Number(request.maxAge) || 0,
      bound: readNonce(header.nonce),
    })
  } catch (error) {
    const reason = codeOf(error) === 'SAIP_UNSUPPORTED_ALG' ? 'unsupported-alg' : 'malformed'
    return { reason, detail: messageOf(error) }
  }
}
