// Installs and builds, each only if it is missing or older than what it is made from.
// With --prepare it is npm's hook of that name. npm has then just installed, unless it is linking to a clone by its path.
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { install } from './install.js'
import { root, runQuietly } from './run.js'

const changed = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0

const filesIn = (dir) => [
  dir,
  ...readdirSync(join(root, dir), { recursive: true }).map((file) => join(dir, file)),
]

const isStale = (product, sources) => sources.some((source) => changed(source) > changed(product))

const preparing = process.argv.includes('--prepare')

if (
  !changed('node_modules/typescript') ||
  (!preparing && isStale('node_modules/.package-lock.json', ['package-lock.json']))
) {
  install()
}
const sources = ['src', 'scripts', 'targets', 'firmware-glue'].flatMap(filesIn)
if (isStale('dist/bin/saip.cjs', ['package.json', 'package-lock.json', 'tsconfig.json', ...sources])) {
  runQuietly(process.execPath, ['scripts/build.js'])
}
