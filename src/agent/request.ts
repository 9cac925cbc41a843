import { hostAudience } from '../core/audience.js'
import { saipError } from '../core/signing/error.js'
import type { Platform } from '../core/signing/platform.js'
import type { Body, SignRequest } from './types.js'

export const badRequest = (rule: string): never => {
  throw saipError('SAIP_BAD_REQUEST', `Cannot sign: ${rule}`)
}

/** The URL stays out of the message, since it may hold a password. */
export const parseUrl = (url: string | URL): URL => {
  try {
    return new URL(url)
  } catch {
    return badRequest('the URL must be absolute, like https://host/path')
  }
}

export const bodyBytes = (platform: Platform, body: Body | undefined): Uint8Array => {
  if (body === undefined || body === null || typeof body === 'string') return platform.encode(body ?? '')
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength)
  if (body instanceof ArrayBuffer) return new Uint8Array(body)
  return badRequest('the body must be text or bytes; serialise it first')
}

/** The path and audience to sign. */
export const targetOf = (request: SignRequest): { path: string; audience: string } => {
  const url = request.url === undefined ? undefined : parseUrl(request.url)
  return {
    path: request.path ?? (url ? url.pathname + url.search : ''),
    audience: request.audience ?? hostAudience(url?.hostname ?? ''),
  }
}
