// As much of ASN.1's DER (X.690) as a certificate needs. Nothing here recurses, or reads past its input.

export const TAG = {
  boolean: 1,
  integer: 2,
  bits: 3,
  octets: 4,
  oid: 6,
  utcTime: 0x17,
  bmp: 0x1e,
  sequence: 0x30,
  set: 0x31,
}

export interface Element {
  tag: number
  content: Buffer
  /** With its tag and length. */
  whole: Buffer
}

export const malformed = (): never => {
  throw new Error('it is not well-formed')
}

/** The element that `bytes` starts with. */
export const readElement = (bytes: Buffer): Element => {
  const [tag, first] = bytes
  if (tag === undefined || first === undefined) return malformed()
  const extra = first < 0x80 ? 0 : first - 0x80
  const start = 2 + extra
  if (first === 0x80 || extra > 4 || start > bytes.length) malformed()
  const end = start + (extra ? bytes.readUIntBE(2, extra) : first)
  if (end > bytes.length) malformed()
  return { tag, content: bytes.subarray(start, end), whole: bytes.subarray(0, end) }
}

export const contentOf = (element: Element | undefined, tag: number): Buffer =>
  element?.tag === tag ? element.content : malformed()

export const childrenOf = (element: Element | undefined, tag = TAG.sequence): Element[] => {
  const children: Element[] = []
  for (let rest = contentOf(element, tag); rest.length; ) {
    const child = readElement(rest)
    children.push(child)
    rest = rest.subarray(child.whole.length)
  }
  return children
}

/** A BIT STRING's bytes, after its count of unused bits. */
export const bitsOf = (element: Element | undefined): Buffer => contentOf(element, TAG.bits).subarray(1)

export const oidOf = (element: Element | undefined): string => {
  const arcs: number[] = []
  let arc = 0
  for (const byte of contentOf(element, TAG.oid)) {
    arc = arc * 128 + (byte & 0x7f)
    if (byte & 0x80) continue
    arcs.push(arc)
    arc = 0
  }
  const [firstTwo = malformed(), ...rest] = arcs
  const top = Math.min(2, Math.floor(firstTwo / 40))
  return [top, firstTwo - 40 * top, ...rest].join('.')
}

export const textOf = (element: Element | undefined): string => {
  const { tag, content } = element ?? malformed()
  return tag === TAG.bmp ? Buffer.from(content).swap16().toString('utf16le') : content.toString()
}

/** In Unix milliseconds. Two digits of a year mean 1950 to 2049. */
export const timeOf = (element: Element | undefined): number => {
  const text = textOf(element)
  const century = element?.tag !== TAG.utcTime ? '' : text < '50' ? '20' : '19'
  const parts = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/.exec(century + text) ?? malformed()
  const time = Date.parse(`${parts.slice(1, 4).join('-')}T${parts.slice(4).join(':')}Z`)
  return Number.isNaN(time) ? malformed() : time
}
