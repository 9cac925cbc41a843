// Works out firmware-glue/tables.c from the definitions of Ed25519 and SHA-2.

const TEETH = 4
const P = 2n ** 255n - 19n
const L = 2n ** 252n + 27742317777372353535851937790883648493n

const mod = (a) => ((a % P) + P) % P
const power = (a, n) => (n ? mod(power(mod(a * a), n >> 1n) * (n & 1n ? a : 1n)) : 1n)
const divide = (a, b) => mod(a * power(b, P - 2n))
const D = divide(-121665n, 121666n)
const ROOT_OF_MINUS_ONE = power(2n, (P - 1n) / 4n)

/** The point with y = 4/5 and an even x (RFC 8032, 5.1). */
const basePoint = () => {
  const y = divide(4n, 5n)
  const xx = divide(y * y - 1n, D * y * y + 1n)
  const guess = power(xx, (P + 3n) / 8n)
  const x = mod(guess * guess) === xx ? guess : mod(guess * ROOT_OF_MINUS_ONE)
  return [x & 1n ? P - x : x, y]
}

const add = ([x1, y1], [x2, y2]) => {
  const k = mod(D * x1 * x2 * y1 * y2)
  return [divide(x1 * y2 + x2 * y1, 1n + k), divide(y1 * y2 + x1 * x2, 1n - k)]
}

const hex = (n, digits) => `0x${n.toString(16).padStart(digits, '0')}`
const words = (n) => Array.from({ length: 8 }, (_, i) => hex(BigInt.asUintN(32, n >> BigInt(32 * i)), 8))

const limbs = (n) => {
  const all = words(n).map((word) => `SAIP_WORD(${word}),`)
  return `{\n    ${all.slice(0, 4).join(' ')}\n    ${all.slice(4).join(' ')}\n}`
}

const combTable = (combs) => {
  const spacing = 256 / (combs * TEETH)
  const doubles = [basePoint()]
  while (doubles.length < 256) doubles.push(add(doubles.at(-1), doubles.at(-1)))
  const entry = (comb, index) => {
    const terms = Array.from({ length: TEETH }, (_, tooth) => {
      const [x, y] = doubles[spacing * (tooth + TEETH * comb)]
      return tooth === TEETH - 1 || (index >> tooth) & 1 ? [x, y] : [mod(-x), y]
    })
    const [x, y] = terms.reduce(add)
    return [y + x, y - x, 2n * D * x * y].map((n) => `        ${words(mod(n)).join(', ')},\n`)
  }
  const comb = (c) => {
    const entries = Array.from({ length: 2 ** (TEETH - 1) }, (_, i) => entry(c, i))
    return `    {\n${[0, 1, 2].map((part) => entries.map((parts) => parts[part]).join('')).join('\n')}    },\n`
  }
  return Array.from({ length: combs }, (_, c) => comb(c)).join('')
}

/** The first 64 bits after the point, of a root of each of the first primes (FIPS 180-4, 4.2.3 and 5.3.5). */
const rootTable = (count, degree) => {
  const primes = []
  for (let n = 2n; primes.length < count; n++) if (primes.every((prime) => n % prime)) primes.push(n)
  const fractions = primes.map((prime) => {
    let root = 0n
    for (let bit = 1n << 70n; bit; bit >>= 1n)
      if ((root | bit) ** degree <= prime << (64n * degree)) root |= bit
    return hex(BigInt.asUintN(64, root), 16)
  })
  return fractions.map((text, i) => `${i % 4 ? ' ' : '    '}${text},${i % 4 === 3 ? '\n' : ''}`).join('')
}

export const tablesSource =
  () => `/* Written by scripts/glue-tables.js. To change it, change that and run \`npm run glue\`. */
#include "saip_arithmetic.h"

const saip_number saip_order = ${limbs(L)};

const saip_fe saip_zero = {0};

const saip_fe saip_curve_d = ${limbs(D)};

const saip_fe saip_root_of_minus_one = ${limbs(ROOT_OF_MINUS_ONE)};

const uint32_t saip_comb[SAIP_COMBS][3 * SAIP_ENTRIES * 8] SAIP_IN_FLASH = {
#if SAIP_COMBS == 2
${combTable(2)}#else
${combTable(4)}#endif
};

const uint64_t saip_sha2_start[8] = {
${rootTable(8, 2n)}};

const uint64_t saip_sha2_rounds[80] = {
${rootTable(80, 3n)}};
`
