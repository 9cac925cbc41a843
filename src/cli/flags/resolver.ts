import type { LookUp } from '../../dns/diagnose.js'
import { queryOptions, queryTxt } from '../../dns/query.js'

export const RESOLVER = {
  resolver: { value: 'IP:PORT', help: "the DNS resolver to ask (default: the system's)" },
} as const

/** Asks DNS each time, with no cache of its own. */
export const lookUpAt = (server: string | undefined, { signatures = false } = {}): LookUp => {
  const options = queryOptions({ servers: server === undefined ? server : [server] })
  return (name) => queryTxt(name, { ...options(), signatures })
}
