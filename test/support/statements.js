// Statements and envelopes, made without the code under test.

import { createPublicKey, sign } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { dsse } from '@sigstore/core'
import { sha256, tempDir } from './basics.js'
import { newKeys } from './certificates.js'

export const IN_TOTO = 'application/vnd.in-toto+json'
export const BUILDER = 'https://ci.acme.example/firmware'

export const hexOf = (content) => sha256(content).toString('hex')

/** A subject or an input, whose content is its name unless given. */
export const resource = (name, content = name) => ({ name, digest: { sha256: hexOf(content) } })

export const statementOf = (subject, { builder = BUILDER, inputs, parameters, ...rest } = {}) => ({
  _type: 'https://in-toto.io/Statement/v1',
  subject: [subject].flat(),
  predicateType: 'https://slsa.dev/provenance/v1',
  predicate: {
    buildDefinition: { externalParameters: parameters, resolvedDependencies: inputs },
    runDetails: { builder: { id: builder } },
  },
  ...rest,
})

/** `type` is `ed25519` or `ec`. `signer` is what a policy holds, and `seal` takes a statement or its text. */
export const testKey = (type = 'ed25519', { privateKey } = newKeys(type, { namedCurve: 'P-256' })) => {
  const publicKey = createPublicKey(privateKey)
  const seal = (statement, { payloadType = IN_TOTO, dsaEncoding } = {}) => {
    const payload = Buffer.from(typeof statement === 'string' ? statement : JSON.stringify(statement))
    const message = dsse.preAuthEncoding(payloadType, payload)
    const sig = sign(type === 'ec' ? 'sha256' : null, message, { key: privateKey, dsaEncoding })
    return { payloadType, payload: payload.toString('base64'), signatures: [{ sig: sig.toString('base64') }] }
  }
  return { publicKey, privateKey, seal, signer: { key: publicKey.export({ type: 'spki', format: 'pem' }) } }
}

/** The path of a new file with this content, or this value as JSON. */
export const saved = (content, name = 'evidence.json') => {
  const path = join(tempDir(), name)
  writeFileSync(
    path,
    typeof content === 'string' || Buffer.isBuffer(content) ? content : JSON.stringify(content),
  )
  return path
}
