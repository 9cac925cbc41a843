// A policy's file. docs/appraisal.md is its reference.

import { dirname, isAbsolute, join } from 'node:path'
import { isId } from '../../core/id.js'
import { quote } from '../../core/text.js'
import { hash } from '../../crypto/hash.js'
import { readKey } from '../../crypto/receiver-keys.js'
import { isSaipError } from '../../system/errors.js'
import { isObject } from '../../system/json.js'
import { decodeText } from '../../system/read-file.js'
import { readPinnedKey } from '../build/pinned-key.js'
import {
  DEPTHS,
  type Depth,
  type InputSigner,
  type StatementSigner,
  type TrustedBuilder,
} from '../build/types.js'
import { isInputPattern } from '../build/vouchers.js'
import { isObjectId } from '../git/repository.js'
import { isHandle, isModeHandle, plainHandle } from '../handles/handle.js'
import { readJson } from '../json.js'
import { plainFile, readWhole } from './files.js'
import { Setting } from './setting.js'

const VERSION = 1
const MAX_POLICY_BYTES = 2 ** 20
const MAX_POLICY_DEPTH = 8
const MAX_KEY_BYTES = 16384
/** Each may cost a signature check for each receipt. */
const MAX_RECEIPT_KEYS = 16

const PROFILE_FLOORS = {
  'slsa-0': 'surface',
  'slsa-1': 'surface',
  'slsa-2': 'builder',
  'slsa-3': 'builder',
  cmcp: 'builder',
  fips: 'transitive',
  'eu-ai-act-high-risk': 'transitive',
} as const

export type ReceiptMode = 'required' | 'optional' | 'none'

export interface SourcePolicy {
  repo: string
  /** None if every commit from the first on is checked. */
  base: string | undefined
  /** Handles are in lower case throughout. */
  actors: string[]
  reviewers: string[]
  reviews: number
}

export interface TranscriptPolicy {
  file: string
  payload: string | undefined
  signers: string[]
  anyRelease: boolean
}

export interface ReceiptPolicy {
  mode: Exclude<ReceiptMode, 'none'>
  file: string
  keys: Uint8Array[]
  agents: string[]
  maxAgeDays: number | undefined
  anyRelease: boolean
}

/** Its paths are ready to open. */
export interface Policy {
  file: string
  digest: string
  floor: Depth
  builders: TrustedBuilder[]
  inputs: InputSigner[]
  trustedRoot: string | undefined
  evidence: string[]
  /** The URL that the builder must give for the source. It is only compared. */
  repository: string | undefined
  source: SourcePolicy | undefined
  transcripts: TranscriptPolicy[]
  receipts: ReceiptPolicy | undefined
}

const readPath = (setting: Setting): string => {
  const path = setting.text()
  if (/^[a-z][\w+.-]+:\/\//i.test(path))
    setting.refuse('is a URL, and none is fetched. Download it, and give its path')
  if (/\p{Cc}/u.test(path)) setting.refuse('has a control character. Write a path with /, and not with \\')
  return isAbsolute(path) ? path : join(dirname(setting.file), path)
}

/** A key's text, from `key` or from `keyFile`. It is never quoted, since it may be the secret one. */
const readKeyText = (
  owner: Setting,
  key: Setting,
  keyFile: Setting,
  check: (text: string) => unknown,
): string => {
  if (key.isGiven === keyFile.isGiven) owner.refuse('must have one of key and keyFile')
  const text = key.isGiven ? key.text() : decodeText(readWhole(plainFile(readPath(keyFile)), MAX_KEY_BYTES))
  try {
    check(text)
  } catch (error) {
    if (!isSaipError(error)) throw error
    ;(key.ifGiven ?? keyFile).refuse(`does not give a public key. ${error.message}`)
  }
  return text
}

const SIGNER_KEYS = ['key', 'keyFile', 'identity', 'issuer'] as const

const readSigner = (
  owner: Setting,
  fields: Record<(typeof SIGNER_KEYS)[number], Setting>,
): StatementSigner => {
  const { key, keyFile, identity, issuer } = fields
  const byKey = key.isGiven || keyFile.isGiven
  if (byKey === (identity.isGiven || issuer.isGiven))
    owner.refuse("must name its signer in one way: by key, by keyFile, or by Sigstore's identity and issuer")
  return byKey
    ? { key: readKeyText(owner, key, keyFile, (text) => readPinnedKey(text, 'It')) }
    : { identity: identity.word(), issuer: issuer.word() }
}

const readBuilder = (setting: Setting): TrustedBuilder => {
  const fields = setting.fields('id', ...SIGNER_KEYS)
  return { id: fields.id.word(), signer: readSigner(setting, fields) }
}

const readInputPattern = (setting: Setting): string => {
  const text = setting.text()
  return isInputPattern(text)
    ? text
    : setting.refuse("must be an input's name, or the start of one and then *")
}

const readInputSigner = (setting: Setting): InputSigner => {
  const fields = setting.fields(...SIGNER_KEYS, 'only')
  return { ...readSigner(setting, fields), only: fields.only.ifGiven?.list(readInputPattern) }
}

const readHandle = (setting: Setting): string => {
  const text = setting.text()
  if (isHandle(text) || isModeHandle(text)) return plainHandle(text)
  return setting.refuse(`is ${quote(text)}, but must be a handle like ~ana.example`)
}

const readTranscriptSigner = (setting: Setting): string => {
  const text = setting.text()
  if (isId(text) || isHandle(text)) return plainHandle(text)
  return setting.refuse(
    `is ${quote(text)}, but must be a handle like ~ana.example or an id like rig-1.acme.example`,
  )
}

/** A branch or a tag is whatever the repository says, and the repository is not trusted. */
const readBase = (setting: Setting): string | undefined => {
  const text = setting.text().toLowerCase()
  if (text === 'root') return undefined
  if (isObjectId(text)) return text
  return setting.refuse(
    `is ${quote(setting.value)}, but must be a commit's whole hash, as \`git rev-parse\` prints it, or "root" for all of history`,
  )
}

const readSource = (setting: Setting): SourcePolicy => {
  const fields = setting.fields('repo', 'base', 'actors', 'reviewers', 'reviews')
  const [base, actors] = [readBase(fields.base), fields.actors.list(readHandle)]
  const reviews = fields.reviews.ifGiven?.count(0) ?? 1
  const reviewers = reviews || fields.reviewers.isGiven ? fields.reviewers.list(readHandle) : []
  if (reviews > reviewers.length)
    fields.reviews.refuse(
      `is ${reviews}, which ${reviewers.length} listed can never give. List more reviewers`,
    )
  const repo = fields.repo.isGiven ? readPath(fields.repo) : dirname(setting.file)
  return { repo, base, actors, reviewers, reviews }
}

const readTranscript = (setting: Setting): TranscriptPolicy => {
  const { file, payload, signers, anyRelease } = setting.fields('file', 'payload', 'signers', 'anyRelease')
  return {
    file: readPath(file),
    payload: payload.ifGiven && readPath(payload),
    signers: signers.list(readTranscriptSigner),
    anyRelease: anyRelease.ifGiven?.yesOrNo() ?? false,
  }
}

const readReceiptKey = (setting: Setting): Uint8Array => {
  const { key, keyFile } = setting.fields('key', 'keyFile')
  return readKey(readKeyText(setting, key, keyFile, readKey))
}

const readReceipts = (setting: Setting): ReceiptPolicy | undefined => {
  const fields = setting.fields('mode', 'file', 'signers', 'agents', 'maxAgeDays', 'anyRelease')
  const mode = fields.mode.ifGiven?.choice(['required', 'optional', 'none']) ?? 'required'
  if (mode === 'none') {
    const unused = Object.values(fields).find((field) => field.isGiven && field !== fields.mode)
    return unused?.refuse('has no effect when mode is none. Remove it, or change the mode')
  }
  const keys = fields.signers.list(readReceiptKey)
  if (keys.length > MAX_RECEIPT_KEYS) fields.signers.refuse(`is over the limit of ${MAX_RECEIPT_KEYS} keys`)
  return {
    mode,
    file: readPath(fields.file),
    keys,
    agents: fields.agents.list((agent) => agent.word()),
    maxAgeDays: fields.maxAgeDays.ifGiven?.count(1),
    anyRelease: fields.anyRelease.ifGiven?.yesOrNo() ?? false,
  }
}

/** Given both, the deeper. */
const readFloor = (floor: Setting, profile: Setting): Depth => {
  const named = floor.ifGiven?.choice([...DEPTHS, 'builder_chain', 'dependency_chain']) ?? 'surface'
  const depth = named === 'builder_chain' ? 'builder' : named === 'dependency_chain' ? 'transitive' : named
  const names = Object.keys(PROFILE_FLOORS) as (keyof typeof PROFILE_FLOORS)[]
  const least = PROFILE_FLOORS[profile.ifGiven?.choice(names) ?? 'slsa-0']
  return DEPTHS.indexOf(depth) > DEPTHS.indexOf(least) ? depth : least
}

/** A later version's keys are no misspellings, so this comes before them. */
const checkVersion = (root: Setting): void => {
  const version = isObject(root.value) ? root.value.version : undefined
  if (typeof version === 'number' && Number.isInteger(version) && version > VERSION)
    root.refuse(`has version ${version}, and this saip reads version ${VERSION}. Update saip-agent`)
}

export const readPolicy = (file: string): Policy => {
  const bytes = readWhole(file, MAX_POLICY_BYTES)
  const what = `The policy ${quote(file)}`
  const root = new Setting(
    readJson(decodeText(bytes), { what, code: 'SAIP_BAD_POLICY', maxDepth: MAX_POLICY_DEPTH }),
    file,
  )
  checkVersion(root)
  const fields = root.fields(
    'version',
    'floor',
    'profile',
    'builders',
    'inputs',
    'trustedRoot',
    'evidence',
    'repository',
    'source',
    'transcripts',
    'receipts',
  )
  if (fields.version.value !== VERSION) fields.version.refuse(`must be the number ${VERSION}`)

  const floor = readFloor(fields.floor, fields.profile)
  const builders = fields.builders.list(readBuilder)
  const needsInputs = floor === 'transitive' || fields.inputs.isGiven
  const inputs = needsInputs ? fields.inputs.list(readInputSigner) : []
  const usesSigstore = [...builders.map(({ signer }) => signer), ...inputs].some(
    (signer) => 'identity' in signer,
  )
  if (usesSigstore && !fields.trustedRoot.isGiven)
    fields.trustedRoot.refuse("is missing. An identity needs the path of Sigstore's trusted_root.json")
  // A reusable workflow has one identity, and builds for any stranger who calls it.
  if (builders.some(({ signer }) => 'identity' in signer) && !fields.repository.isGiven)
    fields.repository.refuse(
      "is missing. A builder with an identity may serve anyone, so give your repository's URL",
    )

  return {
    file,
    digest: `sha256:${hash('sha256', bytes, 'hex')}`,
    floor,
    builders,
    inputs,
    trustedRoot: fields.trustedRoot.ifGiven && plainFile(readPath(fields.trustedRoot)),
    evidence: fields.evidence.ifGiven?.list(readPath) ?? [],
    repository: fields.repository.ifGiven?.word(),
    source: fields.source.ifGiven && readSource(fields.source),
    transcripts: fields.transcripts.ifGiven?.list(readTranscript) ?? [],
    receipts: fields.receipts.ifGiven && readReceipts(fields.receipts),
  }
}
