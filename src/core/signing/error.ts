/** Every error that the SDK throws on purpose. `code` is stable; the message may be reworded. */
export interface SaipError extends Error {
  code: `SAIP_${string}`
}

/** A plain Error with a code, because Espruino cannot subclass Error. */
export const saipError = (code: SaipError['code'], message: string): SaipError => {
  const error = new Error(message) as SaipError
  error.code = code
  return error
}

export const badRequest = (rule: string): never => {
  throw saipError('SAIP_BAD_REQUEST', `Cannot sign: ${rule}`)
}
