import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  type KeyObject,
  sign,
  verify,
} from 'node:crypto'
import type { Backend, KeyPair } from './backend.js'
import { nodePlatform } from './node-platform.js'
import { seedToPkcs8 } from './pkcs8.js'

interface Generated {
  privateKey: KeyObject
  publicKey: { x?: string }
}

/**
 * The public half is exported by the generating job itself: exporting it from a KeyObject afterwards
 * can deadlock with the garbage collector. JWK is many times quicker than DER under OpenSSL 3.
 */
const generate = (): Generated =>
  generateKeyPairSync('ed25519', { publicKeyEncoding: { format: 'jwk' } } as never) as unknown as Generated

const fromSeed = (seed: Uint8Array): Generated => {
  const der = seedToPkcs8(seed)
  const privateKey = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' })
  der.fill(0)
  return { privateKey, publicKey: createPublicKey(privateKey).export({ format: 'jwk' }) }
}

const keyPair = (seed?: Uint8Array): KeyPair => {
  let pair: Generated | undefined = seed ? fromSeed(seed) : generate()
  return {
    publicKey: Buffer.from(pair.publicKey.x as string, 'base64url'),
    sign: (message) => sign(null, message, (pair as Generated).privateKey),
    // Node cannot wipe a key on demand. OpenSSL does it when the dropped key is collected.
    close() {
      pair = undefined
    },
  }
}

export const nodeBackend = (): Backend => ({
  ...nodePlatform,
  name: 'node',
  keyPair,
  checker(publicKey) {
    const x = nodePlatform.base64url(publicKey)
    const key = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x } })
    return (message, signature) => verify(null, message, key, signature)
  },
})
