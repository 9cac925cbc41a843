import { generateKeyPairSync, sign } from 'node:crypto'
import { recordName, vmac, writeRecord } from 'saip-agent'
import { createAgent } from 'saip-agent/node'
import { generateKey } from 'saip-agent/portable'
import { createVerifier, staticRecords } from 'saip-agent/verify'
import { nodeBackend } from '../../dist/crypto/node.js'
import { sha256 } from './basics.js'

export const ID = 'sensor-1.acme.example'
export const NAME = recordName(ID)
export const AUDIENCE = 'ingest.acme.example'
export const INTENT = { purpose: 'iot', scope: ['/telemetry/*'], exclude: ['/telemetry/debug'] }

export const ed25519Key = (seed = generateKey().seed) => {
  const { publicKey, sign } = nodeBackend().keyPair(seed)
  return { publicKey, sign: async (message) => sign(message) }
}

/** Stands in for a secure element: asynchronous, and P-256. */
export const p256Key = () => {
  const pair = generateKeyPairSync('ec', {
    namedCurve: 'P-256',
    publicKeyEncoding: { type: 'spki', format: 'der' },
  })
  const point = pair.publicKey.subarray(-64)
  return {
    publicKey: Buffer.of(2 + (point[63] & 1), ...point.subarray(0, 32)),
    sign: async (message) => sign('sha256', message, { key: pair.privateKey, dsaEncoding: 'ieee-p1363' }),
  }
}

export const recordOf = ({ publicKey: pk }, more) =>
  writeRecord({ pk, mac: vmac(pk, sha256), macType: 'virtual', intent: INTENT, ...more })

/** A device, with `request` to sign one in the form that a verifier takes. */
export const makeDevice = async ({
  key = ed25519Key(),
  fields,
  record = recordOf(key, fields),
  ...options
} = {}) => {
  const agent = await createAgent({ id: ID, record, key, ...options })
  const request = async ({
    method = 'POST',
    path = '/telemetry/submit',
    body = '21.5',
    source,
    ...more
  } = {}) => {
    const headers = await agent.sign({ method, path, body, audience: AUDIENCE, ...more })
    return { method, path, body, headers, ...(source !== undefined && { source }) }
  }
  return { key, record, agent, request }
}

export const verifierFor = (records, options) =>
  createVerifier({ audience: AUDIENCE, records: staticRecords({ [NAME]: records }), ...options })
