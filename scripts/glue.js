// `npm run glue` rewrites the two committed products of firmware-glue/: tables.c and the Cortex-M4 blob.
import { execFileSync } from 'node:child_process'
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { tablesSource } from './glue-tables.js'
import { root } from './run.js'

export const GLUE = join(root, 'firmware-glue')
export const BLOB = join(GLUE, 'blob/cortex-m4.bin')

/** What a firmware compiles. */
export const librarySources = () =>
  readdirSync(GLUE)
    .filter((file) => file.endsWith('.c'))
    .sort()
    .map((file) => join(GLUE, file))

export const glueSources = () => [
  ...librarySources(),
  ...['entry', 'module', 'module_log', 'module_request'].map((name) => join(GLUE, `blob/${name}.c`)),
]

/** Ed25519, SHA-2, the codecs and the blob's entry point: the files that need no others. */
export const cryptoSources = () =>
  [
    ...'bytes codec comb curve ed25519 field field_umaal invert number scalar sha256 sha512 tables verify'.split(
      ' ',
    ),
    'blob/entry',
  ].map((name) => join(GLUE, `${name}.c`))

export const STRICT = [
  '-std=c99',
  '-pedantic',
  '-Wall',
  '-Wextra',
  '-Wconversion',
  '-Wshadow',
  '-Wvla',
  '-Werror',
]

export const CORTEX_M4 = [
  ...['-mcpu=cortex-m4', '-mthumb', '-mfloat-abi=soft', '-Os', '-ffreestanding', '-nostdlib'],
  // Constants are reached relative to the program counter, with no table of addresses.
  ...['-fPIE', '-fvisibility=hidden', '-ffunction-sections', '-fdata-sections'],
]

/** Builds the blob in a folder, and returns the paths of its two forms. The same compiler always gives the same bytes. */
export const buildBlob = (dir) => {
  const [elf, bin] = [join(dir, 'blob.elf'), join(dir, 'blob.bin')]
  const link = ['-T', join(GLUE, 'blob/blob.ld'), '-Wl,--gc-sections,--emit-relocs']
  execFileSync('arm-none-eabi-gcc', [...STRICT, ...CORTEX_M4, ...link, ...glueSources(), '-o', elf])
  execFileSync('arm-none-eabi-objcopy', ['-O', 'binary', '-j', '.text', elf, bin])
  return { elf, bin }
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  writeFileSync(join(GLUE, 'tables.c'), tablesSource())
  const dir = join(root, 'build')
  mkdirSync(dir, { recursive: true })
  writeFileSync(BLOB, readFileSync(buildBlob(dir).bin))
}
