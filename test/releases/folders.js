import { cpSync, readdirSync, readFileSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { root, sha256, tempDir } from '../support/basics.js'

export const RELEASES = join(root, 'test/releases')

/** As `sha256sum` prints them. */
export const checksumsOf = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((file) => file !== 'SHA256SUMS' && statSync(join(folder, file)).isFile())
    .sort()
    .map((file) => `${sha256(readFileSync(join(folder, file))).toString('hex')}  ${file}\n`)
    .join('')

const releaseIn = (name) => {
  const folder = join(RELEASES, name)
  return {
    name,
    folder,
    json: (file) => JSON.parse(readFileSync(join(folder, file), 'utf8')),
    /** Opening may migrate, so a test works on a copy. */
    copy(file) {
      const copy = join(tempDir(), file)
      cpSync(join(folder, file), copy, { recursive: true })
      return copy
    },
  }
}

export const releases = () =>
  readdirSync(RELEASES, { withFileTypes: true })
    .filter((entry) => entry.isDirectory())
    .map(({ name }) => releaseIn(name))
