// What is published as it was given, though it is probably not what was meant.

import { type Prefix, prefixHolds, readPrefix } from '../../core/address.js'
import { type Fields, isVmacOf } from './row.js'

const ROWS_NAMED = 5

/** Private, carrier-grade NAT, loopback, link-local, unspecified and multicast. */
const NOT_PUBLIC =
  '10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 0.0.0.0/8 224.0.0.0/3 fc00::/7 fe80::/10 ::/127 ff00::/8'
    .split(' ')
    .map((text) => readPrefix(text) as Prefix)

const isNotPublic = (text: string): boolean => {
  const prefix = readPrefix(text)
  return !!prefix && NOT_PUBLIC.some((range) => prefix.bits >= range.bits && prefixHolds(range, prefix))
}

const STAND_IN_MAC =
  /^(00:00:00|02:00:00:00:00:00|00:11:22:33:44:55|12:34:56:78|DE:AD:BE:EF|AA:BB:CC:DD)|FF:FF:FF$/
const GROUP_MAC = /^.[13579BDF]/

export const doubtFields = (
  { mac, ip, intent }: Fields,
  pk: Uint8Array | undefined,
  doubt: (message: string) => void,
): void => {
  if (intent?.expires !== undefined && intent.expires * 1000 <= Date.now())
    doubt('the expiry has passed, so the device has no time left under its intent')
  if (ip?.some(isNotPublic))
    doubt(
      'the ip is not a public address, so only a receiver on the same network sees the device send from it',
    )
  if (!mac || !(STAND_IN_MAC.test(mac) || GROUP_MAC.test(mac))) return
  if (!pk || !isVmacOf(mac, pk))
    doubt("the MAC is a multicast address or looks like a placeholder, so check that it is the device's own")
}

/** Gathers the rows that share a doubt, so that a large file gives one warning for each kind. */
export const createDoubts = () => {
  const kinds = new Map<string, { rows: number[]; count: number }>()
  return {
    add(row: number, message: string): void {
      const kind = kinds.get(message) ?? { rows: [], count: 0 }
      kinds.set(message, kind)
      if (kind.count++ < ROWS_NAMED) kind.rows.push(row)
    },
    warnings: (): string[] =>
      [...kinds].map(([message, { rows, count }]) => {
        const more = count > rows.length ? ` and ${count - rows.length} more` : ''
        return `Row${count > 1 ? 's' : ''} ${rows.join(', ')}${more}: ${message}`
      }),
  }
}
