// What an appraisal needs from an in-toto statement whose predicate is SLSA provenance v1.

import { saipError } from '../../core/signing/error.js'
import { isObject } from '../../system/json.js'
import { type Digests, readDigests } from './digests.js'
import type { BuildSource } from './types.js'

export const STATEMENT_TYPE = 'https://in-toto.io/Statement/v1'
export const SLSA_V1 = 'https://slsa.dev/provenance/v1'

/** A subject or an input. */
export interface Resource {
  uri: string | undefined
  name: string | undefined
  digests: Digests
}

export interface Statement {
  subjects: Resource[]
  /** Its own claim, which is worth only as much as its signer. */
  builder: string | undefined
  inputs: Resource[]
  /** The input that is the source. */
  source?: BuildSource & { input: Resource }
}

export const MAX_RESOURCES = 10_000

export const badEvidence = (message: string): never => {
  throw saipError('SAIP_BAD_EVIDENCE', message)
}

/** The value at the end of a path of keys, if there is one. */
export const valueAt = (value: unknown, ...keys: string[]): unknown =>
  keys.reduce((at, key) => (isObject(at) && Object.hasOwn(at, key) ? at[key] : undefined), value)

export const textAt = (value: unknown, ...keys: string[]): string | undefined => {
  const found = valueAt(value, ...keys)
  return typeof found === 'string' && found ? found : undefined
}

const readResource = (entry: Record<string, unknown>): Resource => {
  const uri = textAt(entry, 'uri')
  // Some builders call a commit's id `sha1`.
  const commit = uri?.startsWith('git+') && { gitCommit: valueAt(entry, 'digest', 'sha1') }
  const digests = readDigests({ ...commit, ...(isObject(entry.digest) && entry.digest) })
  return { uri, name: textAt(entry, 'name'), digests }
}

const readResources = (list: unknown, field: string, what: string): Resource[] => {
  if (list === undefined || list === null) return []
  if (!Array.isArray(list) || !list.every(isObject))
    return badEvidence(`${what} has a ${field} that is not a list of objects. Have its builder make it again`)
  if (list.length > MAX_RESOURCES)
    throw saipError(
      'SAIP_TOO_LARGE',
      `${what} has over ${MAX_RESOURCES} entries in ${field}. Split the build`,
    )
  return list.map(readResource)
}

/** `git+https://host/path@ref` without its first and last parts. The `@` of `user@host` is not a ref's. */
const repositoryOf = (uri: string): string => {
  const url = uri.replace(/^git\+/, '')
  const path = url.indexOf('/', url.indexOf('://') + 3)
  const ref = path < 0 ? path : url.indexOf('@', path)
  return ref < 0 ? url : url.slice(0, ref)
}

/** Where build types name the repository that they were asked to build. */
const SOURCE_PARAMETERS = [['workflow', 'repository'], ['source'], ['source', 'uri']]

/** The one commit among the inputs that is of the repository in the parameters, or the only commit if they name none. */
const findSource = (inputs: Resource[], parameters: unknown): Statement['source'] => {
  const asked = SOURCE_PARAMETERS.map((path) => textAt(parameters, ...path)).find(Boolean)
  const plain = (uri = '') => repositoryOf(uri).replace(/\.git$/, '')
  const [input, another] = inputs.filter(
    ({ uri, digests }) => digests.has('gitCommit') && (!asked || plain(uri) === plain(asked)),
  )
  if (!input || another) return undefined
  const commit = input.digests.get('gitCommit') as string
  return { input, commit, ...(input.uri && { repository: repositoryOf(input.uri) }) }
}

export const readStatement = (value: unknown, what: string): Statement => {
  const definition = valueAt(value, 'predicate', 'buildDefinition')
  const inputs = readResources(valueAt(definition, 'resolvedDependencies'), 'resolvedDependencies', what)
  return {
    subjects: readResources(valueAt(value, 'subject'), 'subject', what),
    builder: textAt(value, 'predicate', 'runDetails', 'builder', 'id'),
    inputs,
    source: findSource(inputs, valueAt(definition, 'externalParameters')),
  }
}
