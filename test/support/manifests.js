import { chooseBackend } from '../../dist/crypto/choose.js'
import { sha256 } from './basics.js'

const backend = chooseBackend('sodium')

export const seedOf = (n) => sha256(`device ${n}`)

export const pkOf = (n) => backend.keyPair(seedOf(n)).publicKey.toString('base64url')

/** A CSV manifest of devices numbered from `first`, each with a key and a real MAC. */
export const manifestOf = (count, first = 0) =>
  `serial,pk,mac\n${Array.from({ length: count }, (_, i) => `d${first + i},${pkOf(first + i)},${(0xb827eb000000 + first + i).toString(16)}\n`).join('')}`
