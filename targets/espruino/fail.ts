import { type SaipError, saipError } from '../../src/core/signing/error.js'

export const fail = (code: SaipError['code'], message: string): never => {
  throw saipError(code, message)
}
