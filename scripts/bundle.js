// Bundles targets/ with rollup. Each target's set-up is in its own rollup.config.js.
import { existsSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { transform } from '@swc/core'
import { rollup } from 'rollup'
import { minify } from 'terser'

/** Reads our TypeScript, whose imports end in `.js`. `env` names the syntax to lower, if any. */
export const typescript = (env) => ({
  name: 'typescript',
  resolveId(id, importer) {
    const source = importer && id.startsWith('.') && resolve(dirname(importer), id).replace(/\.js$/, '.ts')
    return source && existsSync(source) ? source : null
  },
  async transform(code, id) {
    if (!id.endsWith('.ts')) return null
    const jsc = { parser: { syntax: 'typescript' }, ...(env ? { loose: true } : { target: 'es2022' }) }
    return { code: (await transform(code, { jsc, env, swcrc: false })).code, map: null }
  },
})

export const terser = (options) => ({
  name: 'terser',
  renderChunk: async (code) => (await minify(code, options)).code,
})

export const bundle = async ({ output, ...input }) => {
  const build = await rollup({
    onwarn(warning) {
      throw new Error(warning.message)
    },
    ...input,
  })
  await build.write(output)
}
