import { toHex } from './bytes.js'

const toNumber = (bigEndian: Uint8Array): bigint => BigInt(`0x${toHex(bigEndian)}`)

/** Whether `a` is a square modulo the prime `p`, by the Jacobi symbol. Keys are public, so time may vary. */
const isSquare = (a: bigint, p: bigint): boolean => {
  let top = ((a % p) + p) % p
  let bottom = p
  let square = true
  while (top) {
    const low = Number(bottom & 7n)
    for (; !(top & 1n); top >>= 1n) if (low === 3 || low === 5) square = !square
    if ((low & 3) === 3 && (top & 3n) === 3n) square = !square
    ;[top, bottom] = [bottom % top, top]
  }
  return square
}

/** The y of the eight points of small order, little-endian: 0, 1, p - 1, and the two of order 8. */
const SMALL_ORDER_Y = [
  '0000000000000000000000000000000000000000000000000000000000000000',
  '0100000000000000000000000000000000000000000000000000000000000000',
  'ecffffffffffffffffffffffffffffffffffffffffffffffffffffffffffff7f',
  '26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05',
  'c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a',
]

const yOf = (point: Uint8Array): Uint8Array => point.subarray(0, 32).map((b, i) => (i < 31 ? b : b & 0x7f))

/**
 * Whether the first 32 bytes name an Ed25519 point of small order, or have y >= p. Anyone can sign
 * for such a key, and libraries differ on whether they refuse it.
 */
export const isWeakPoint = (point: Uint8Array): boolean => {
  // Every weak y ends in one of these bytes, which settles most points at once.
  const top = (point[31] as number) & 0x7f
  if (top !== 0 && top !== 0x7f && top !== 0x05 && top !== 0x7a) return false
  const y = toHex(yOf(point))
  return SMALL_ORDER_Y.includes(y) || /^(e[d-f]|f.)f{60}7f$/.test(y)
}

/** x² = (y² - 1) / (d y² + 1) with d = -121665 / 121666. A quotient is a square when the product is. */
const onEd25519 = (key: Uint8Array): boolean => {
  const yy = toNumber(yOf(key).reverse()) ** 2n
  return isSquare((yy - 1n) * 121666n * (121666n - 121665n * yy), 2n ** 255n - 19n)
}

/** y² = x³ - 3x + b. */
const onP256 = (key: Uint8Array): boolean => {
  const p = 2n ** 256n - 2n ** 224n + 2n ** 192n + 2n ** 96n - 1n
  const b = 0x5ac635d8aa3a93e7b3ebbd55769886bc651d06b0cc53b0f63bce3c3e27d2604bn
  const x = toNumber(key.subarray(1))
  return (key[0] === 2 || key[0] === 3) && x < p && isSquare(x ** 3n - 3n * x + b, p)
}

/** A usable master key: 32 bytes of Ed25519, or a compressed P-256 point of 33. */
export const isPublicKey = (key: Uint8Array): boolean =>
  key.length === 32 ? !isWeakPoint(key) && onEd25519(key) : key.length === 33 && onP256(key)
