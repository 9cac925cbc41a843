import { createHash } from 'node:crypto'
import { createReadStream } from 'node:fs'
import { isObject } from '../../system/json.js'
import { printableFileError } from './file-error.js'

/** Lower-case hex, by in-toto's name for the algorithm. */
export type Digests = ReadonlyMap<string, string>

/** The algorithms that can name a file or a commit, with their lengths in hex. MD5 and plain SHA-1 cannot. */
const STRONG: Record<string, number[]> = { sha256: [64], sha384: [96], sha512: [128], gitCommit: [40, 64] }

/** Keeps only what is strong and whole, so a weak or shortened digest matches nothing. */
export const readDigests = (set: unknown): Digests => {
  const digests = new Map<string, string>()
  for (const [algorithm, lengths] of Object.entries(STRONG)) {
    const hex = isObject(set) ? set[algorithm] : undefined
    if (typeof hex === 'string' && lengths.includes(hex.length) && /^[\da-f]+$/i.test(hex))
      digests.set(algorithm, hex.toLowerCase())
  }
  return digests
}

/** Reads `sha256:` and hex, or the like. Anything else gives no digest. */
export const parseDigest = (text: unknown): Digests => {
  const [, algorithm = '', hex] = (typeof text === 'string' && /^(\w+):(\w+)$/.exec(text)) || []
  return readDigests({ [algorithm]: hex })
}

export const digestTexts = (digests: Digests): string[] =>
  [...digests].map(([algorithm, hex]) => `${algorithm}:${hex}`)

/** Every algorithm that both have must agree. With none in common, nothing is known. */
export const compareDigests = (a: Digests, b: Digests): 'same' | 'different' | 'unknown' => {
  const shared = [...a.keys()].filter((algorithm) => b.has(algorithm))
  if (!shared.length) return 'unknown'
  return shared.every((algorithm) => a.get(algorithm) === b.get(algorithm)) ? 'same' : 'different'
}

/** Both, since most builders use the first and npm the second. A file of any size is streamed. */
export const digestFile = async (path: string): Promise<{ sha256: string; sha512: string }> => {
  const [sha256, sha512] = [createHash('sha256'), createHash('sha512')]
  try {
    for await (const chunk of createReadStream(path)) {
      sha256.update(chunk)
      sha512.update(chunk)
    }
  } catch (error) {
    throw printableFileError(error, `read ${path}`)
  }
  return { sha256: sha256.digest('hex'), sha512: sha512.digest('hex') }
}
