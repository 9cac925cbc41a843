import { type Entry, type ManifestOptions, readIds, readManifest } from '../../provision/manifest.js'
import type { Values } from '../args.js'
import { warn } from '../output.js'
import { readInput } from './common.js'

const MAX_MANIFEST = 256 * 2 ** 20

/** How to read a manifest. */
export const MANIFEST = {
  domain: { value: 'DOMAIN', help: 'serials are joined to it, and ids must lie under it' },
} as const

export const readManifestFile = (
  path: string,
  { domain }: Values<typeof MANIFEST>,
  options: ManifestOptions,
): Promise<Entry[]> => readManifest(readInput(path, MAX_MANIFEST), { ...options, domain, onWarning: warn })

/** The ids that were typed, and then those in the file. */
export const readIdList = async (
  typed: string[],
  path: string | undefined,
  { domain }: Values<typeof MANIFEST>,
): Promise<string[]> => [
  ...(typed.length ? readIds(typed.join('\n'), { domain }) : []),
  ...(path ? readIds(readInput(path, MAX_MANIFEST), { domain }) : []),
]
