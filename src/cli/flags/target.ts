import { hostAudience } from '../../core/audience.js'
import { usageError } from '../args.js'

/** A URL as it was typed. Parsing it whole would change its path. */
export interface Target {
  origin: string
  audience: string
  /** All that follows the host, untouched. */
  path: string
}

export const readTarget = (text: string): Target => {
  const [, start = '', rest = ''] = /^([a-z][a-z\d+.-]*:\/\/[^/?#]+)(.*)$/is.exec(text) ?? []
  // Only under http is a host name lower-cased and put in punycode.
  const asHttp = start.replace(/^[^:]*/, 'http')
  if (!URL.canParse(asHttp))
    usageError('The URL must be absolute, like https://ingest.acme.example/telemetry')
  return {
    origin: start.replace(/\/\/.*@/, '//'),
    audience: hostAudience(new URL(asHttp).hostname),
    path: rest[0] === '/' ? rest : `/${rest}`,
  }
}

/** Resolves `.` and `..` in a path (RFC 3986, 5.2.4), and leaves the query alone. */
const withoutDots = (target: string): string =>
  target.replace(/^[^?]*/, (path) => {
    const kept: string[] = []
    const segments = path.slice(1).split('/')
    for (const segment of segments) {
      if (segment === '..') kept.pop()
      else if (segment !== '.') kept.push(segment)
    }
    if (/\/\.\.?$/.test(path)) kept.push('')
    return `/${kept.join('/')}`
  })

/** What curl sends for a typed path, with `%XX` for the bytes that cannot be sent as they are. */
export const pathOnWire = (typed: string, asIs: boolean): string => {
  const path = typed.replace(/#.*/s, '').replace(/[^!-~]+/g, (run) => encodeURIComponent(run))
  return asIs ? path : withoutDots(path)
}
