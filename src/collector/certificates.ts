import { createPrivateKey, X509Certificate } from 'node:crypto'
import { createSecureContext } from 'node:tls'
import { badOption, codeOf, messageOf } from '../system/errors.js'

/** A chain and its key, in PEM. */
export interface Pair {
  cert: string | Buffer
  key: string | Buffer
}

/** All that can be renewed while a collector runs. */
export interface Certificates {
  tls?: Pair
  /** What it shows to the broker. */
  mqttTls?: Pair
  /** What vouches for the broker. */
  mqttCa?: string
}

/** Throws unless the two belong together. Returns when the certificate expires. */
export const checkPair = (what: string, pair: Pair): Date => {
  try {
    createSecureContext(pair)
    // OpenSSL compares the two only if they are of one kind, and a renewal may go from RSA to ECDSA.
    const certificate = new X509Certificate(pair.cert)
    if (!certificate.checkPrivateKey(createPrivateKey(pair.key)))
      throw new Error('the key is of another kind')
    return new Date(certificate.validTo)
  } catch (error) {
    return badOption(
      `The ${what} and key must be a pair, in PEM with no passphrase (${codeOf(error) ?? messageOf(error)})`,
    )
  }
}
