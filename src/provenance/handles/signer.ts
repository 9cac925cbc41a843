// A handle's key, in ssh-agent or in a file.

import { sameBytes } from '../../core/bytes.js'
import { saipError } from '../../core/signing/error.js'
import { printable, quote } from '../../core/text.js'
import type { Backend } from '../../crypto/backend.js'
import { type BackendChoice, chooseBackend } from '../../crypto/choose.js'
import { hash } from '../../crypto/hash.js'
import { pemToSeed } from '../../crypto/pkcs8.js'
import { strictChecker } from '../../crypto/strict.js'
import { badOption, fileError } from '../../system/errors.js'
import { decodeText, readLimited } from '../../system/read-file.js'
import { handleOption, keyIdOption, tierBySuffix } from './handle.js'
import { keysFor, type ResolvedHandle, whyNoKey } from './resolver.js'
import { agentError, listAgentKeys, signWithAgent } from './ssh-agent.js'
import { badKey, fingerprint, MAKE_A_KEY, readSshPrivateKey, readSshPublicKey } from './ssh-keys.js'

export interface HandleSigner {
  handle: string
  keyId: string
  /** 32 bytes of Ed25519. */
  publicKey: Uint8Array
  /** The 64 bytes of Ed25519 over exactly these bytes. */
  sign(message: Uint8Array): Promise<Uint8Array>
  /** Wipes a key that was read from a file. */
  close(): void
}

export interface HandleSignerOptions {
  handle: string
  /**
   * A `.pub` file or its line, to choose a key in ssh-agent; or a private key file, OpenSSH or PKCS #8.
   * The default is the agent's only Ed25519 key.
   */
  key?: string
  /** The default is made from the key, so a new key gets a new one. */
  keyId?: string
  /** The default is `$SSH_AUTH_SOCK`. */
  agentSocket?: string
  backend?: BackendChoice
}

type Key = Pick<HandleSigner, 'publicKey' | 'sign' | 'close'>

const MAX_KEY_FILE = 65536

export const defaultKeyId = (publicKey: Uint8Array): string =>
  `key-${hash('sha256', publicKey, 'hex').slice(0, 8)}`

/** Whether a `key` option is a public key's line, and not a path. Git writes `key::` before one. */
export const isKeyLine = (key: string): boolean => /^(key::)?(ssh|ecdsa|sk)-\S+ +AAAA/.test(key)

/** A key's text, that text in base64, or the body alone of an OpenSSH or a PKCS #8 key: a CI secret in place of a path. */
const KEY_MATERIAL = /PRIVATE KEY|[\r\n]|LS0tLS1CRUdJTi|b3BlbnNzaC1rZXk|MC4CAQAwBQYDK2Vw/

const readKeyFile = (path: string): string => {
  // The message for a missing file would print it.
  if (KEY_MATERIAL.test(path))
    throw badKey('The key option holds a key itself; write that to a file, and give its path')
  try {
    return decodeText(readLimited(path, MAX_KEY_FILE))
  } catch (error) {
    throw fileError(error, `read the key ${printable(path)}`, 'SAIP_BAD_KEY')
  }
}

const keyOfSeed = (seed: Buffer, backend: Backend): Key => {
  let pair: ReturnType<Backend['keyPair']> | undefined = backend.keyPair(seed)
  seed.fill(0)
  return {
    publicKey: Uint8Array.from(pair.publicKey),
    async sign(message) {
      if (!pair) throw saipError('SAIP_CLOSED', 'The signer is closed; open another')
      return pair.sign(message)
    },
    close() {
      pair?.close()
      pair = undefined
    },
  }
}

/** What a `key` option gives: a key that can sign, or the public half of one for the agent to sign with. */
const readKey = (key: string, backend: Backend): Key | { publicKey: Uint8Array; encrypted?: true } => {
  if (isKeyLine(key)) return { publicKey: readSshPublicKey(key) }
  const [text, what] = [readKeyFile(key), `The key ${printable(key)}`]
  const openSsh = readSshPrivateKey(text, what)
  if (openSsh && !openSsh.seed) return { publicKey: openSsh.publicKey, encrypted: true }
  const seed = openSsh?.seed ?? pemToSeed(text)
  if (seed) {
    const found = keyOfSeed(seed, backend)
    if (!openSsh || sameBytes(found.publicKey, openSsh.publicKey)) return found
    found.close()
    throw badKey(`${what} is damaged; copy it again, whole`)
  }
  if (text.includes('BEGIN ENCRYPTED PRIVATE KEY'))
    throw badKey(`${what} is encrypted. For CI, make a plain copy with \`openssl pkey -in FILE -out COPY\``)
  if (text.includes('PRIVATE KEY')) throw badKey(`${what} is not a whole Ed25519 key: ${MAKE_A_KEY}`)
  return { publicKey: readSshPublicKey(text, what) }
}

/** The public half of whatever a `key` option names. It asks no agent. */
export const readPublicKey = async (key: string): Promise<Uint8Array> => {
  const found = readKey(key, await chooseBackend())
  if ('close' in found) found.close()
  return found.publicKey
}

const chooseAgentKey = async (
  socket: string,
  wanted?: Uint8Array,
  resolved?: ResolvedHandle,
): Promise<Uint8Array> => {
  const all = await listAgentKeys(socket)
  if (!all.length)
    throw agentError('ssh-agent is locked or holds no key; run `ssh-add -X`, or `ssh-add KEYFILE`')
  const usable = all.flatMap(({ publicKey, comment }) => (publicKey ? { publicKey, comment } : []))
  if (wanted) {
    if (usable.some(({ publicKey }) => sameBytes(publicKey, wanted))) return wanted
    throw agentError(
      `ssh-agent does not hold the key ${fingerprint(wanted)}; add it with \`ssh-add KEYFILE\``,
    )
  }
  const published = usable.filter(({ publicKey }) =>
    resolved?.keys.some((key) => !key.compromised && sameBytes(key.publicKey, publicKey)),
  )
  const [first, ...others] = published.length ? published : usable
  if (!first) throw agentError(`ssh-agent holds no plain Ed25519 key: ${MAKE_A_KEY}, and run \`ssh-add\``)
  if (!others.length) return first.publicKey
  const list = [first, ...others]
    .slice(0, 8)
    .map((key) => `${fingerprint(key.publicKey)} ${quote(key.comment)}`)
  throw agentError(
    `ssh-agent holds several Ed25519 keys (${list.join(', ')}); choose one with --key FILE.pub`,
  )
}

const openKey = async (options: HandleSignerOptions, resolved?: ResolvedHandle): Promise<Key> => {
  const backend = await chooseBackend(options.backend)
  const named = options.key === undefined ? undefined : readKey(options.key, backend)
  if (named && 'sign' in named) return named

  const socket = options.agentSocket ?? process.env.SSH_AUTH_SOCK
  let publicKey: Uint8Array
  try {
    if (!socket)
      throw agentError(
        'No ssh-agent is running. Start one with `eval "$(ssh-agent)"; ssh-add`, or give a private key file with --key',
      )
    publicKey = await chooseAgentKey(socket, named?.publicKey, resolved)
  } catch (error) {
    if (!named?.encrypted) throw error
    const remedy = 'Add it with `ssh-add KEYFILE`, or for CI make a key with no passphrase'
    throw badKey(
      `The key ${printable(options.key ?? '')} is encrypted, and no ssh-agent offers it. ${remedy}`,
    )
  }
  const check = strictChecker(backend, publicKey)
  return {
    publicKey,
    async sign(message) {
      const signature = await signWithAgent(socket, publicKey, message)
      if (signature.length === 64 && check(message, signature)) return signature
      throw agentError(`ssh-agent gave a signature that does not verify under ${fingerprint(publicKey)}`)
    },
    close() {},
  }
}

/** Why a verifier would not take this signer's signatures, if it would not. */
export const whyNotPublished = (
  { publicKey, keyId }: Pick<HandleSigner, 'publicKey' | 'keyId'>,
  resolved: ResolvedHandle,
): string | undefined => {
  const keys = keysFor(resolved, keyId)
  if (!keys.length) return resolved.refused ?? whyNoKey(resolved, keyId)
  const own = keys.find((key) => sameBytes(key.publicKey, publicKey))
  if (!own) return `${fingerprint(publicKey)} is not the key that ${resolved.name} has for ${resolved.handle}`
  return own.compromised ? `${resolved.name} marks ${fingerprint(publicKey)} as compromised` : undefined
}

/**
 * Given what DNS says of the handle, it takes the published key among the agent's and that key's id,
 * and refuses a key that the records contradict.
 */
export const openSignerFor = async (
  options: HandleSignerOptions,
  resolved?: ResolvedHandle,
): Promise<HandleSigner> => {
  const handle = handleOption(options.handle)
  const givenId = options.keyId === undefined ? undefined : keyIdOption(options.keyId)
  if (tierBySuffix(handle) === 'speaking' && options.key === undefined && !resolved?.keys.length)
    badOption(`Name the key of ${handle} with --key: the agent's usual one would give a pseudonym away`)
  const key = await openKey(options, resolved)
  const publishedId = resolved?.keys.find(({ publicKey }) => sameBytes(publicKey, key.publicKey))?.keyId
  const signer = { ...key, handle, keyId: givenId ?? publishedId ?? defaultKeyId(key.publicKey) }
  const why = resolved?.keys.length ? whyNotPublished(signer, resolved) : undefined
  if (!why) return signer
  key.close()
  const remedy =
    'Choose the published key with --key and --key-id, or publish this one with `saip commits record`'
  throw saipError('SAIP_KEY_MISMATCH', `The signature would not verify: ${why}. ${remedy}`)
}

/** It asks nothing of DNS. */
export const openHandleSigner = (options: HandleSignerOptions): Promise<HandleSigner> =>
  openSignerFor(options)
