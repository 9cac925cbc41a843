import { dnsRecords } from '../../dns/resolver.js'
import type { RecordSource } from '../../dns/source.js'
import { zoneFileRecords } from '../../dns/zone-file.js'
import { usageError, type Values } from '../args.js'

export const RECORD_SOURCE = {
  resolver: { value: 'IP:PORT', many: true, help: "DNS resolvers to ask (default: the system's)" },
  zone: { value: 'FILE', help: 'take records from this zone file instead of DNS' },
  'zone-origin': { value: 'NAME', help: "the zone's name, if its file does not give it" },
  'require-dnssec': { help: 'refuse a record that the resolver did not validate' },
} as const

export const readRecordSource = (
  { resolver, zone, ...values }: Values<typeof RECORD_SOURCE>,
  maxDevices?: number,
): RecordSource => {
  const origin = values['zone-origin']
  if (zone === undefined && origin !== undefined) usageError('--zone-origin needs --zone')
  if (zone === undefined) return dnsRecords({ servers: resolver.length ? resolver : undefined, maxDevices })
  if (resolver.length || values['require-dnssec'])
    usageError('--zone does not go with --resolver or --require-dnssec')
  return zoneFileRecords(zone, { origin })
}
