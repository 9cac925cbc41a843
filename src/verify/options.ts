import { domainToASCII } from 'node:url'
import { hostAudience } from '../core/audience.js'
import { isId } from '../core/id.js'
import { isAudience } from '../core/signing/forms.js'
import { quote } from '../core/text.js'
import type { BackendChoice } from '../crypto/choose.js'
import { type FleetSize, MAX_DEVICES } from '../dns/cache-size.js'
import { dnsRecords } from '../dns/resolver.js'
import type { RecordSource } from '../dns/source.js'
import { badOption, countOption } from '../system/errors.js'
import type { EnforcementOptions } from './enforcer.js'
import type { AsnLookup } from './network.js'
import { memoryState } from './state/memory.js'
import type { State, Store } from './state/state.js'

export interface VerifierOptions extends EnforcementOptions, FleetSize {
  /** The host names by which devices reach this receiver. They never come from the `Host` header. */
  audience: string | readonly string[]
  /** Accept only ids under these domains, which is checked before DNS is asked. Without it, anyone with a domain can be class 3. */
  domains?: string | readonly string[]
  /** Where records come from. The default is `dnsRecords()`, which asks the system's resolvers. */
  records?: RecordSource
  /** How many seconds `ts` may be from now, either way. The default is 300. */
  window?: number
  /** Refuse a record that the resolver did not validate with DNSSEC. */
  requireDnssec?: boolean
  /** Refuse a plain SAIP nonce, whose signatures cover neither the body nor the receiver. */
  requireBound?: boolean
  /** Refuse a request from a network that its record does not name, instead of giving it class 2. */
  requireNetwork?: boolean
  /** Without it, a record's `asn` cannot be checked and passes. */
  lookupAsn?: AsnLookup
  /** Where nonces, rates and sanctions are kept. The default is `memoryState()`. */
  state?: State
  /** The default is `SAIP_BACKEND`, or else `auto`. */
  backend?: BackendChoice
  /** The clock, in milliseconds like `Date.now`. */
  now?: () => number
}

/** An audience as an agent derives it from a URL with this host. */
const readAudience = (given: string): string => {
  const name = hostAudience(`${given}`)
  const ipv6 = domainToASCII(`[${name}]`)
  const audience = hostAudience(ipv6 || (/[^!-~]/.test(name) ? domainToASCII(name) : name))
  if (typeof given === 'string' && isAudience(audience) && (ipv6 || !/^[^:]+:\d+$/.test(audience)))
    return audience
  return badOption(
    `The audience ${quote(given)} must be a host name or address alone, with no scheme, port or path`,
  )
}

export const readDomain = (given: string): string => {
  const domain = domainToASCII(`${given}`.replace(/^\*?\.|\.$/g, ''))
  return isId(`a.${domain}`) ? domain : badOption(`The domain ${quote(given)} must be like acme.example`)
}

export const isUnder = (id: string, domain: string): boolean =>
  id.endsWith(domain) && id[id.length - domain.length - 1] === '.'

export const readOptions = (options: VerifierOptions) => {
  const audiences = [options?.audience ?? []].flat()
  if (!audiences.length) badOption('A verifier needs an audience: the host name by which devices reach it')
  for (const name of ['records', 'lookupAsn', 'now'] as const) {
    if (options[name] !== undefined && typeof options[name] !== 'function')
      badOption(`${name} must be a function`)
  }
  const store = (options.state ?? memoryState()) as State & Store
  if (typeof store.admit !== 'function')
    badOption('state must come from memoryState() or `await redisState()`')
  const maxDevices = countOption('maxDevices', options.maxDevices, MAX_DEVICES)
  return {
    maxDevices,
    audiences: new Set(audiences.map(readAudience)),
    records: options.records ?? dnsRecords({ maxDevices }),
    window: countOption('window', options.window, 300, 0),
    requireDnssec: !!options.requireDnssec,
    requireBound: !!options.requireBound,
    requireNetwork: !!options.requireNetwork,
    lookupAsn: options.lookupAsn,
    store,
    domains: options.domains === undefined ? undefined : [options.domains].flat().map(readDomain),
    now: options.now ?? (() => Date.now()),
  }
}

export type Settings = ReturnType<typeof readOptions>
