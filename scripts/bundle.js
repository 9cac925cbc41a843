// Bundles targets/ with rollup. Each target's set-up is in its own rollup.config.js.
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import commonjs from '@rollup/plugin-commonjs'
import json from '@rollup/plugin-json'
import { nodeResolve } from '@rollup/plugin-node-resolve'
import { transform } from '@swc/core'
import { rollup } from 'rollup'
import { minify } from 'terser'
import { root } from './run.js'

/** They are for readers of the source, and a device would load them at every start. */
const DOC_COMMENT = /^ *\/\*\*.*?\*\/$/gms

/** Reads our TypeScript, whose imports end in `.js`. `env` names the syntax to lower, if any. */
export const typescript = (env) => ({
  name: 'typescript',
  resolveId(id, importer) {
    const source =
      importer?.endsWith('.ts') &&
      id.startsWith('.') &&
      resolve(dirname(importer), id).replace(/\.js$/, '.ts')
    return source && existsSync(source) ? source : null
  },
  async transform(code, id) {
    if (!id.endsWith('.ts')) return null
    const jsc = { parser: { syntax: 'typescript' }, ...(env ? { loose: true } : { target: 'es2022' }) }
    return {
      code: (await transform(code.replace(DOC_COMMENT, ''), { jsc, env, swcrc: false })).code,
      map: null,
    }
  },
})

export const terser = (options) => ({
  name: 'terser',
  renderChunk: async (code) => (await minify(code, options)).code,
})

export const bundle = async ({ output, ...input }) => {
  const build = await rollup({
    onwarn(warning) {
      if (!/node_modules/.test(warning.id ?? warning.ids)) throw new Error(warning.message)
    },
    ...input,
  })
  await build.write(output)
}

/** Each bundled package's licence, which travels with its code. */
const licences = (moduleIds) =>
  [...new Set(moduleIds.flatMap((id) => /^\/.*node_modules\/(@[^/]+\/)?[^/]+/.exec(id)?.[0] ?? []))]
    .sort()
    .map((dir) => {
      const { name, version, license } = JSON.parse(readFileSync(join(dir, 'package.json'), 'utf8'))
      const file = readdirSync(dir).find((entry) => /^licen[cs]e/i.test(entry))
      return `${name} ${version} (${license})\n\n${file ? readFileSync(join(dir, file), 'utf8') : ''}`
    })

/** A target that is one CommonJS file for plain Node, with `files` beside it. `swaps` replaces imports. */
export const nodeTarget = (name, files, { swaps = {}, external = [] } = {}) => {
  const here = (file) => join(root, 'targets', name, file)
  const hardening = readFileSync(here('../hardening.conf'), 'utf8')
  const extras = {
    name: 'extras',
    resolveId: (id) => (Object.hasOwn(swaps, id) ? here(swaps[id]) : null),
    generateBundle(_, { 'saip.cjs': chunk }) {
      const emit = (fileName, source) => this.emitFile({ type: 'asset', fileName, source })
      for (const file of [...files, '../network.cjs', '../saip-relay.service'])
        emit(basename(file), readFileSync(here(file), 'utf8').replace(/^#.*hardening\.conf.*\n/m, hardening))
      emit(
        'LICENSES',
        [readFileSync(join(root, 'LICENSE'), 'utf8'), ...licences(chunk.moduleIds)].join('\n\n'),
      )
    },
  }
  return {
    input: here('index.ts'),
    external,
    plugins: [
      extras,
      typescript(),
      json(),
      nodeResolve({ preferBuiltins: true, exportConditions: ['node'] }),
      commonjs({ ignore: ['bufferutil', 'utf-8-validate', 'supports-color'] }),
    ],
    output: {
      dir: join(root, 'dist/targets', name),
      entryFileNames: 'saip.cjs',
      format: 'cjs',
      inlineDynamicImports: true,
    },
  }
}
