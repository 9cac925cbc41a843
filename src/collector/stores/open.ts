import { badOption } from '../../system/errors.js'
import { FileStore } from './file.js'
import { isDatabaseUrl, showDatabase } from './postgres/address.js'
import type { MessageStore, StoreOptions } from './store.js'

export { isDatabaseUrl }

/** A mistyped URL, or libpq's other form, must not become a file whose name is a password. */
const isOtherAddress = (out: string): boolean =>
  /:\/\/|^postgres(ql)?(:|\/\/)|^[\w.-]+:[^/\\]+@|(^|[\s;&?])password\s*=/i.test(out)

/** `--out` or `--log`, fit for a log: a database's has no password and no settings. */
export const showOut = (out: string): string => {
  if (isDatabaseUrl(out)) return showDatabase(out)
  return isOtherAddress(out) ? 'an address that is not postgres://…' : out
}

export const checkFileOrDatabase = (out: string): void => {
  if (!isDatabaseUrl(out) && isOtherAddress(out))
    badOption('Messages are kept in a file or in PostgreSQL. Give a path, or postgres://USER@HOST/DATABASE')
}

export const openStore = async (options: StoreOptions): Promise<MessageStore> => {
  checkFileOrDatabase(options.out)
  if (!isDatabaseUrl(options.out)) return FileStore.open(options)
  const { PostgresStore } = await import('./postgres/store.js')
  return PostgresStore.open(options)
}
