import { hostAudience } from '../core/audience.js'
import { badRequest } from '../core/signing/error.js'
import type { SignRequest } from './types.js'

/** The URL stays out of the message, since it may hold a password. */
export const parseUrl = (url: string | URL): URL => {
  try {
    return new URL(url)
  } catch {
    return badRequest('the URL must be absolute, like https://host/path')
  }
}

/** The path and audience to sign. */
export const targetOf = (request: SignRequest): { path: string; audience: string } => {
  const url = request.url === undefined ? undefined : parseUrl(request.url)
  return {
    path: request.path ?? (url ? url.pathname + url.search : ''),
    audience: request.audience ?? hostAudience(url?.hostname ?? ''),
  }
}
