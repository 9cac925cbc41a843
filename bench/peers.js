// The request that every benchmark signs, and the other libraries that sign one. Their keys are made once, outside their time.
import { generateKeyPairSync } from 'node:crypto'
import { importJWK, jwtVerify, SignJWT } from 'jose'
import { signatureHeaders, verify } from 'web-bot-auth'
import { signerFromJWK, verifierFromJWK } from 'web-bot-auth/crypto'
import { AUDIENCE, ID } from '../test/support/device.js'

export const PATH = '/telemetry/submit'
export const ADDRESS = `https://${AUDIENCE}${PATH}`
export const BODY = 'x'.repeat(200)

const pair = generateKeyPairSync('ed25519', {
  publicKeyEncoding: { format: 'jwk' },
  privateKeyEncoding: { format: 'jwk' },
})

export const webBotAuth = async () => {
  const [signer, verifier] = [await signerFromJWK(pair.privateKey), await verifierFromJWK(pair.publicKey)]
  const request = new Request(ADDRESS, { method: 'POST', body: BODY })
  const sign = () => {
    const created = new Date()
    return signatureHeaders(request, signer, { created, expires: new Date(created.getTime() + 300_000) })
  }
  const peer = {
    sign,
    signedRequest: async () => new Request(ADDRESS, { headers: await sign() }),
    verify: (signed) => verify(signed, verifier),
  }
  await peer.verify(await peer.signedRequest())
  return peer
}

export const joseJwt = async () => {
  const key = await importJWK(pair.privateKey, 'EdDSA')
  const sign = () =>
    new SignJWT({})
      .setProtectedHeader({ alg: 'EdDSA' })
      .setIssuer(ID)
      .setAudience(AUDIENCE)
      .setIssuedAt()
      .sign(key)
  await jwtVerify(await sign(), await importJWK(pair.publicKey, 'EdDSA'))
  return { sign }
}
