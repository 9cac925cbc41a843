// A postgres:// URL, read as psql reads it. No error here repeats any of it, since any part may be a mistyped password.

import { badOption } from '../../../system/errors.js'

/** The settings that a URL may have, each with the variable that stands in for it. */
const VARIABLES = {
  host: 'PGHOST',
  port: 'PGPORT',
  user: 'PGUSER',
  password: 'PGPASSWORD',
  dbname: 'PGDATABASE',
  options: 'PGOPTIONS',
  application_name: 'PGAPPNAME',
  sslmode: 'PGSSLMODE',
  sslrootcert: 'PGSSLROOTCERT',
  sslcert: 'PGSSLCERT',
  sslkey: 'PGSSLKEY',
} as const

const SSL_MODES = ['disable', 'prefer', 'require', 'verify-ca', 'verify-full']

export type Address = Partial<Record<keyof typeof VARIABLES, string>>

const URL_PARTS =
  /^\w+:\/\/(?:(?<user>[^:/?#]*)(?::(?<password>[^/?#]*))?@)?(?:\[(?<ipv6>[\da-f:.]+)\]|(?<host>[\w.%-]*))(?::(?<port>\d*))?(?:\/(?<dbname>[^/?#@]*))?(?:\?(?<query>[^#]*))?$/i

const malformed = (): never =>
  badOption(
    'The database must be postgres://USER:PASSWORD@HOST:PORT/DATABASE, with one host. In a password, write / ? # % as %2F %3F %23 %25, or put it in PGPASSWORD',
  )

const decode = (text: string): string => {
  try {
    return /%00/.test(text) ? malformed() : decodeURIComponent(text)
  } catch {
    return malformed()
  }
}

export const isDatabaseUrl = (out: string): boolean => /^postgres(ql)?:\/\//i.test(out)

export const readAddress = (url: string): Address => {
  const { query = '', ipv6, ...parts } = URL_PARTS.exec(url)?.groups ?? malformed()
  const given: Record<string, string | undefined> = { ...parts, host: ipv6 ?? parts.host }
  for (const setting of query.split('&').filter(Boolean)) {
    const [, name = '', value] = /^([^=]+)=(.*)$/.exec(setting) ?? malformed()
    if (!Object.hasOwn(VARIABLES, name))
      badOption(`The database's URL has an unknown setting. It may have ${Object.keys(VARIABLES).join(', ')}`)
    given[name] = value
  }
  const address: Address = Object.fromEntries(
    Object.entries(VARIABLES).map(([name, variable]) => [
      name,
      decode(given[name] ?? '') || process.env[variable] || undefined,
    ]),
  )
  // Any other part may be shown.
  if (
    Object.entries(address).some(([name, value]) => name !== 'password' && /password\s*=/i.test(value ?? ''))
  )
    badOption("The database's settings go after a ?, with & between them")
  const { port = '5432', sslmode = 'prefer' } = address
  if (!/^\d+$/.test(port) || +port < 1 || +port > 65535) badOption("The database's port must be 1 to 65535")
  if (!SSL_MODES.includes(sslmode)) badOption(`The database's sslmode must be one of ${SSL_MODES.join(', ')}`)
  return address
}

export const showDatabase = (url: string): string => {
  try {
    const { user, host = 'localhost', port, dbname = '' } = readAddress(url)
    const place = host.includes(':') ? `[${host}]` : encodeURIComponent(host)
    return `postgres://${user ? `${encodeURIComponent(user)}@` : ''}${place}${port ? `:${port}` : ''}/${encodeURIComponent(dbname)}`
  } catch {
    return 'postgres://…'
  }
}
