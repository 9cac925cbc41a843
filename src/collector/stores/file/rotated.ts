import { readdir, realpath, stat } from 'node:fs/promises'
import { basename, dirname, join, parse } from 'node:path'

export interface RotatedFile {
  path: string
  /** When it was last written, in Unix milliseconds. */
  time: number
}

const MAX_SUBFOLDERS = 256
/** No more of the rotated logs is read than the newest that come to this, which holds more than the ids that are remembered. */
const MAX_BYTES = 8 * 2 ** 30
/** About how much gzip shrinks a log, whose signatures are random. */
const PACKING = 3

const literal = (text: string): string => text.replace(/[^\w]/g, '\\$&')

/** `log.jsonl.1`, `log.jsonl-20260131` and `log-2026-01-31.jsonl`, packed or not. `log-2.jsonl` may be another collector's. */
const patternFor = (log: string): RegExp => {
  const { base, name, ext } = parse(log)
  const numbered = `${literal(base)}[-._]\\d[-._:T\\d]*(${literal(ext)})?`
  const dated = `${literal(name)}[-._]\\d{4}-?\\d\\d-?\\d\\d[-._:T\\d]*${literal(ext)}`
  return new RegExp(`^(${numbered}|${dated})(\\.(gz|xz|bz2|zst|lz4))?$`)
}

const list = (folder: string) => readdir(folder, { withFileTypes: true }).catch(() => [])

/** Beside the log, and in the folders beside it, where `olddir` puts them. A folder with a log of that name is another collector's. */
const pathsNear = async (log: string): Promise<string[]> => {
  const [folder, pattern] = [dirname(log), patternFor(log)]
  const beside = await list(folder)
  const paths = beside.filter(({ name }) => pattern.test(name)).map(({ name }) => join(folder, name))
  const subfolders = beside.filter((entry) => entry.isDirectory() || entry.isSymbolicLink())
  for (const subfolder of subfolders.slice(0, MAX_SUBFOLDERS)) {
    const names = (await list(join(folder, subfolder.name))).map(({ name }) => name)
    if (names.includes(basename(log))) continue
    for (const name of names) if (pattern.test(name)) paths.push(join(folder, subfolder.name, name))
  }
  return paths
}

/** Of two files with one time, a higher number is older, and a higher date newer. */
const newestFirst = (a: RotatedFile, b: RotatedFile): number => {
  const isDated = /\d{4}[^/]*$/.test(a.path)
  return b.time - a.time || (isDated ? -1 : 1) * a.path.localeCompare(b.path, 'en', { numeric: true })
}

/** What rotation has made of a log, oldest first. */
export const rotatedFiles = async (log: string): Promise<RotatedFile[]> => {
  const files = new Map<string, RotatedFile & { bytes: number }>()
  for (const name of new Set([log, await realpath(log).catch(() => log)])) {
    for (const path of await pathsNear(name)) {
      const stats = await stat(path).catch(() => undefined)
      if (!stats?.isFile() || !stats.size) continue
      const bytes = stats.size * (path.endsWith('.gz') ? PACKING : 1)
      files.set(`${stats.dev} ${stats.ino}`, { path, time: stats.mtimeMs, bytes })
    }
  }
  const newest: RotatedFile[] = []
  let room = MAX_BYTES
  for (const file of [...files.values()].sort(newestFirst)) {
    if (room > 0) newest.unshift(file)
    room -= file.bytes
  }
  return newest
}
