import { basename } from 'node:path'
import { toBase64url } from '../../core/bytes.js'
import type { MasterKey } from '../../crypto/master-key.js'
import { badOption } from '../../system/errors.js'
import { openHandleSigner } from '../handles/signer.js'
import { cleanCheckout } from './checkout.js'
import { digestFile } from './digests.js'
import { type DsseEnvelope, sealEnvelope } from './dsse.js'
import { MAX_RESOURCES, SLSA_V1, STATEMENT_TYPE } from './statement.js'
import type { BuildSource } from './types.js'

export interface StatementOptions {
  /** Paths of the files that were built, or that are vouched for. */
  artifacts: readonly string[]
  /** The builder's id, which a policy repeats. SLSA asks for a URI. */
  builder: string
  /** The checkout that they were built from. It must be clean. */
  repo?: string | undefined
  /** Paths of the other files that went in. */
  inputs?: readonly string[] | undefined
  /**
   * A private Ed25519 key file, a `.pub` file to choose a key in ssh-agent, or anything that signs, which stays open.
   * The default is the agent's only Ed25519 key.
   */
  key?: string | MasterKey | undefined
}

export interface SignedStatement {
  /** Save it as one line of JSON. */
  envelope: DsseEnvelope
  /** The signer's `key` for a policy. */
  publicKey: string
  source?: BuildSource
}

/** It names the layout of the statements that we make, and so is their version. */
const BUILD_TYPE = 'urn:saip:build-type:v1'

const readPaths = (paths: readonly string[], name: string, least: number): string[] =>
  Array.isArray(paths) &&
  paths.length >= least &&
  paths.length < MAX_RESOURCES &&
  paths.every((path) => typeof path === 'string')
    ? [...new Set(paths)]
    : badOption(`${name} must be a list of ${least} to ${MAX_RESOURCES - 1} paths`)

/** By its last name alone, which shows no folder of this machine and is the same for whoever vouches for it. */
const describeFiles = async (paths: string[]): Promise<object[]> => {
  const resources = []
  for (const path of paths) resources.push({ name: basename(path), digest: await digestFile(path) })
  return resources
}

const buildDefinition = (source: BuildSource | undefined, inputs: object[]): object => {
  const uri = source?.repository && `git+${source.repository}`
  const commit = source ? [{ name: 'source', uri, digest: { gitCommit: source.commit } }] : []
  return {
    buildType: BUILD_TYPE,
    externalParameters: { source: uri },
    resolvedDependencies: [...commit, ...inputs],
  }
}

/** The key is found as a handle's is. The handle goes nowhere, since a policy pins the key itself. */
const openKey = (key: string | undefined): Promise<MasterKey> => openHandleSigner({ handle: '~builder', key })

/** Signs an in-toto statement of SLSA v1 provenance for files that were just built, or that the signer vouches for. */
export const signStatement = async (options: StatementOptions): Promise<SignedStatement> => {
  const { builder, repo, key } = options
  if (typeof builder !== 'string' || !/^[!-~]{1,1024}$/.test(builder))
    badOption("The builder's id must be ASCII with no spaces, such as https://ci.acme.example/firmware")
  const artifacts = readPaths(options.artifacts, 'artifacts', 1)
  const inputs = readPaths(options.inputs ?? [], 'inputs', 0)

  const [subject, listed] = [await describeFiles(artifacts), await describeFiles(inputs)]
  const own = [...artifacts, ...inputs, ...(typeof key === 'string' ? [key, `${key}.pub`] : [])]
  const source = repo === undefined ? undefined : await cleanCheckout(repo, own)
  const predicate = {
    buildDefinition: buildDefinition(source, listed),
    runDetails: { builder: { id: builder } },
  }
  const payload = Buffer.from(
    JSON.stringify({ _type: STATEMENT_TYPE, subject, predicateType: SLSA_V1, predicate }),
  )

  const signer = typeof key === 'object' ? key : await openKey(key)
  try {
    const envelope = await sealEnvelope(payload, signer)
    return { envelope, publicKey: toBase64url(signer.publicKey), ...(source && { source }) }
  } finally {
    if (signer !== key) await signer.close?.()
  }
}
