// Measures what each entry point costs a bundle. `npm run sizes` rewrites the table in docs/benchmarks.md.
import { readFileSync, statSync, writeFileSync } from 'node:fs'
import { join, relative } from 'node:path'
import { fileURLToPath } from 'node:url'
import { gzipSync } from 'node:zlib'
import { nodeResolve } from '@rollup/plugin-node-resolve'
import { rollup } from 'rollup'
import { minify } from 'terser'
import { root } from './run.js'

/** A program that exports these names from an entry of the package, bundled as a user's bundler would. */
export const bundleOf = async (names, entry, external = /^node:/) => {
  const source = `export ${names} from '${fileURLToPath(import.meta.resolve(entry))}'`
  const program = {
    name: 'program',
    resolveId: (id) => (id === 'program' ? id : null),
    load: (id) => (id === 'program' ? source : null),
  }
  const build = await rollup({ input: 'program', plugins: [program, nodeResolve()], external, onwarn() {} })
  const [{ code, modules, imports, dynamicImports }] = (await build.generate({ inlineDynamicImports: true }))
    .output
  const files = Object.keys(modules).filter((id) => modules[id].renderedLength)
  return { code, files: files.map((id) => relative(root, id)), imports: [...imports, ...dynamicImports] }
}

const minified = async (names, entry) =>
  Buffer.from(
    (await minify((await bundleOf(names, entry)).code, { module: true, compress: { passes: 3 } })).code,
  )

const gzipped = async (names, entry) => gzipSync(await minified(names, entry), { level: 9 }).length

const sizeOf = (file) => statSync(join(root, file)).size

/** Each row is what is measured, its bytes, and the most that it may have. */
export const measureSizes = async () => [
  ['`vmac` alone, minified, no hash', (await minified('{ vmac }', 'saip-agent')).length, 500],
  [
    'signing core (`claimsOf`, `planRequest`, `pathRules`, `checkPath`, `webPlatform`), gzipped',
    await gzipped('{ claimsOf, planRequest, pathRules, checkPath, webPlatform }', 'saip-agent'),
    3000,
  ],
  [
    '`saip-agent/portable` with noble, gzipped',
    await gzipped('{ createAgent }', 'saip-agent/portable'),
    10_000,
  ],
  ['the Espruino module `saip`, minified', sizeOf('dist/targets/espruino/saip.js'), 8192],
  ['the same without `post`, for a Puck.js', sizeOf('dist/targets/espruino/saip-without-post.js'), 7000],
  ...['saip.frames', 'saip.receipts', 'saip.outbox'].map((name) => [
    `the Espruino module \`${name}\``,
    sizeOf(`dist/targets/espruino/${name}.js`),
    7000,
  ]),
  ['the Cortex-M4 blob', sizeOf('firmware-glue/blob/cortex-m4.bin'), 16_384],
]

export const SIZES_PAGE = join(root, 'docs/benchmarks.md')
export const SIZES_TABLE = /^\| size \| bytes \| limit \|\n(\|.*\n)+/m

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  const table = `| size | bytes | limit |\n| --- | --- | --- |\n${(await measureSizes()).map((row) => `| ${row.join(' | ')} |\n`).join('')}`
  writeFileSync(
    SIZES_PAGE,
    readFileSync(SIZES_PAGE, 'utf8').replace(SIZES_TABLE, () => table),
  )
  console.log(table)
}
