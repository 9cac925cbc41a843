import { saipError } from '../../core/signing/error.js'
import { badOption } from '../../system/errors.js'
import { hasCode, RC } from './response-codes.js'

const CODES = { owner: 'SAIP_TPM_OWNER', endorsement: 'SAIP_TPM_ENDORSEMENT' } as const

type Action<T> = (secret: Uint8Array) => Promise<T>

/** Runs commands that need a hierarchy's password. */
const withPassword = async <T>(
  hierarchy: keyof typeof CODES,
  given: string | undefined,
  action: Action<T>,
): Promise<T> => {
  const variable = `SAIP_TPM_${hierarchy.toUpperCase()}_PASSWORD`
  const text = given ?? process.env[variable] ?? ''
  if (/^hex:(?!([\da-f]{2})*$)/i.test(text))
    badOption(`The ${hierarchy} password starts with "hex:", but is not pairs of hex digits`)
  const secret = Buffer.alloc(4 * text.length)
  const length = secret.write(text.replace(/^(hex|str):/, ''), text.startsWith('hex:') ? 'hex' : 'utf8')
  try {
    return await action(secret.subarray(0, length))
  } catch (error) {
    if (!hasCode(error, RC.BAD_AUTH, RC.AUTH_FAIL, RC.SIZE)) throw error
    throw saipError(
      CODES[hierarchy],
      `The TPM's ${hierarchy} password is ${text ? 'wrong' : 'needed'}. Give it with --tpm-${hierarchy}-file or ${variable}`,
    )
  } finally {
    secret.fill(0)
  }
}

export const asOwner = <T>(options: { tpmOwnerPassword?: string }, action: Action<T>): Promise<T> =>
  withPassword('owner', options.tpmOwnerPassword, action)

export const asEndorser = <T>(options: { tpmEndorsementPassword?: string }, action: Action<T>): Promise<T> =>
  withPassword('endorsement', options.tpmEndorsementPassword, action)
