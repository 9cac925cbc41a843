// Installs and builds, each only if it is missing or older than what it is made from.
import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { root, runQuietly } from './run.js'

const changed = (path) => statSync(join(root, path), { throwIfNoEntry: false })?.mtimeMs ?? 0

const filesIn = (dir) => [
  dir,
  ...readdirSync(join(root, dir), { recursive: true }).map((file) => join(dir, file)),
]

const isStale = (product, sources) => sources.some((source) => changed(source) > changed(product))

if (
  isStale('node_modules/.package-lock.json', ['package-lock.json']) ||
  !changed('node_modules/typescript')
) {
  console.error('Installing dependencies...')
  runQuietly('npm', ['ci', '--include=dev', '--ignore-scripts'])
}
if (
  isStale('dist/bin/saip.cjs', [
    'package.json',
    'tsconfig.json',
    ...['src', 'scripts', 'targets', 'firmware-glue'].flatMap(filesIn),
  ])
) {
  runQuietly(process.execPath, ['scripts/build.js'])
}
