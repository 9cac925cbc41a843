import { badRequest } from './signing/error.js'
import type { Platform } from './signing/platform.js'

export type Body = string | ArrayBuffer | ArrayBufferView | null

export const bodyBytes = (platform: Platform, body: Body | undefined): Uint8Array => {
  if (body === undefined || body === null || typeof body === 'string') return platform.encode(body ?? '')
  if (ArrayBuffer.isView(body)) return new Uint8Array(body.buffer, body.byteOffset, body.byteLength)
  if (body instanceof ArrayBuffer) return new Uint8Array(body)
  return badRequest('the body must be text or bytes; serialise it first')
}
