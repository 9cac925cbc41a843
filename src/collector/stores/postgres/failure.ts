// What went wrong with the database, in words. The codes of five characters are PostgreSQL's SQLSTATEs.

import { type SaipError, saipError } from '../../../core/signing/error.js'
import { printable } from '../../../core/text.js'
import { codeOf, isSaipError, messageOf } from '../../../system/errors.js'

/** Faults of the set-up, which waiting does not mend, each by its code or the driver's words. */
const REMEDIES: [RegExp, string][] = [
  [/^28P01|SASL|password must be/, 'Check the user, and the password in the URL or PGPASSWORD'],
  [/^28000/, "Check the user, sslmode and the server's pg_hba.conf"],
  [/^3D000|no such database/, 'Check its name, or create it with createdb'],
  [/^3F000/, 'Give the role a schema in its search_path'],
  [/^42501/, 'Let the role own the database, or grant it what docs/postgres.md lists'],
  [/^25006/, 'Give the address of the primary server'],
  [
    /^42P01|^42703/,
    'The tables are not as a collector made them. Restore all of saip_*, or use another database',
  ],
  [/does not support SSL/, 'Turn on ssl in the server, or change sslmode'],
  [/CERT|^UNABLE_TO_|^ERR_OSSL/, "Check sslrootcert, and that the server's certificate is for this host"],
]

const remedyFor = (error: unknown): string | undefined =>
  REMEDIES.find(([sign]) => sign.test(`${codeOf(error) ?? ''} ${messageOf(error)}`))?.[1]

/** A database that answers, but cannot be used as it is. */
export class Unfit extends Error {}

export const isSetUpFault = (error: unknown): boolean =>
  error instanceof Unfit || isSaipError(error) || !!remedyFor(error)

/** Another transaction came first, so the same work may succeed at once. */
export const isLostRace = (error: unknown): boolean => /^(23505|40001|40P01)$/.test(codeOf(error) ?? '')

/** A row was refused for what is in it, as by an operator's constraint, index or trigger. */
export const isAboutRow = (error: unknown): boolean => /^(22|23|54|P0)\w{3}$/.test(codeOf(error) ?? '')

/** The server is out of room or memory, or its files are damaged. */
export const isStorageFault = (error: unknown): boolean => /^(53|58|XX)\w{3}$/.test(codeOf(error) ?? '')

/** `shown` has no password. The driver's error is not kept as a cause, since it can hold a row. */
export const databaseError = (error: unknown, shown: string): SaipError => {
  if (isSaipError(error)) return error
  const remedy =
    remedyFor(error) ?? (isSetUpFault(error) || isAboutRow(error) ? '' : 'Check the server and its address')
  const cause = printable((messageOf(error) || (codeOf(error) ?? '')).slice(0, 400))
  return saipError('SAIP_NO_POSTGRES', `Cannot use ${shown}: ${cause}${remedy && `. ${remedy}`}`)
}
