/** An IPv4 (4 bytes) or IPv6 (16 bytes) address, of which the first `bits` count. */
export interface Prefix {
  bytes: number[]
  bits: number
}

const isDecimal = (text: string, max: number): boolean => /^(0|[1-9]\d{0,2})$/.test(text) && +text <= max

const readV4 = (text: string): number[] | undefined => {
  const parts = text.split('.')
  return parts.length === 4 && parts.every((part) => isDecimal(part, 255)) ? parts.map(Number) : undefined
}

const readGroups = (text: string, mayEndInV4: boolean): number[] | undefined => {
  const groups = text ? text.split(':') : []
  const v4 = mayEndInV4 ? readV4(groups.at(-1) ?? '') : undefined
  if (v4) groups.pop()
  if (!groups.every((group) => /^[0-9a-f]{1,4}$/i.test(group))) return undefined
  return [...groups.flatMap((group) => [parseInt(group, 16) >> 8, parseInt(group, 16) & 255]), ...(v4 ?? [])]
}

const readV6 = (text: string): number[] | undefined => {
  const [before = '', after, ...more] = text.split('::')
  const head = readGroups(before, after === undefined)
  if (after === undefined) return head?.length === 16 ? head : undefined
  const tail = readGroups(after, true)
  if (!head || !tail || more.length || head.length + tail.length > 14) return undefined
  return [...head, ...new Array<number>(16 - head.length - tail.length).fill(0), ...tail]
}

/** Reads an address or a CIDR prefix. An IPv4-mapped IPv6 address counts as IPv4. */
export const readPrefix = (text: string): Prefix | undefined => {
  if (text.length > 49) return undefined
  const [address = '', length, ...more] = text.split('/')
  const bytes = readV4(address) ?? readV6(address)
  if (!bytes || more.length) return undefined
  if (length !== undefined && !isDecimal(length, bytes.length * 8)) return undefined
  const bits = length === undefined ? bytes.length * 8 : +length
  const mapped = bits >= 96 && bytes.slice(0, 12).every((byte, i) => byte === (i < 10 ? 0 : 255))
  return mapped ? { bytes: bytes.slice(12), bits: bits - 96 } : { bytes, bits }
}

export const prefixHolds = (prefix: Prefix, address: Prefix): boolean =>
  prefix.bytes.length === address.bytes.length &&
  prefix.bytes.every((byte, i) => {
    const ignored = Math.min(8, Math.max(0, 8 * (i + 1) - prefix.bits))
    return (byte ^ (address.bytes[i] as number)) >> ignored === 0
  })
