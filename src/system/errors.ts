import { type SaipError, saipError } from '../core/signing/error.js'

export const codeOf = (error: unknown): string | undefined => {
  const code = (error as { code?: unknown } | undefined)?.code
  return typeof code === 'string' ? code : undefined
}

export const messageOf = (error: unknown): string => (error instanceof Error ? error.message : String(error))

export const isSaipError = (error: unknown): error is SaipError => !!codeOf(error)?.startsWith('SAIP_')

export const isDiskFull = (error: unknown): boolean => ['ENOSPC', 'EDQUOT'].includes(codeOf(error) ?? '')

const REMEDIES: Record<string, string> = {
  ENOENT: 'it does not exist; check the path',
  EACCES: 'permission was denied; run as its owner, or change its owner',
  EPERM: 'the file system does not permit it; use one with Unix permissions and hard links',
  EISDIR: 'it is a folder; name a file',
  ENOTDIR: 'a part of the path is not a folder; check the path',
  EEXIST: 'a file is in the way; check the path',
  ENOSPC: 'the disk is full; free some space',
  EDQUOT: 'the disk quota is used up; free some space',
  EROFS: 'the file system is read-only; remount it, or choose another place',
  EIO: 'the disk reported an error; check the medium',
}

/** A failed file operation in words. `doing` completes "Cannot ...". */
export const fileError = (error: unknown, doing: string, code: SaipError['code'] = 'SAIP_FILE'): SaipError =>
  isSaipError(error)
    ? error
    : Object.assign(
        saipError(code, `Cannot ${doing}: ${REMEDIES[codeOf(error) ?? ''] ?? messageOf(error)}`),
        {
          cause: error,
        },
      )

export const badOption = (message: string): never => {
  throw saipError('SAIP_BAD_OPTION', message)
}

/** An option that counts something: a misspelt or missing number must not switch a check off. */
export const countOption = (name: string, value: number | undefined, fallback: number, least = 1): number => {
  if (value === undefined) return fallback
  if (Number.isSafeInteger(value) && value >= least) return value
  return badOption(`${name} must be a whole number, at least ${least}`)
}

/** An application's listener, made safe to call from the middle of our own work: its failure becomes a process warning. */
export const shielded =
  <Args extends unknown[]>(listener: ((...args: Args) => unknown) | undefined) =>
  (...args: Args): void =>
    void (async () => listener?.(...args))().catch((error) =>
      process.emitWarning(error instanceof Error ? error : messageOf(error)),
    )
