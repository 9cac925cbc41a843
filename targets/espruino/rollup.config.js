import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { crc32 } from 'node:zlib'
import { terser, typescript } from '../../scripts/bundle.js'
import { BLOB } from '../../scripts/glue.js'
import { root } from '../../scripts/run.js'

// Espruino could run these four as they are. Duktape, in which CI runs the very same file, cannot.
const TO_ES5 = ['arrow-functions', 'template-literals', 'block-scoping', 'shorthand-properties']

/** Each module's name, and its source. */
const MODULES = {
  saip: 'index',
  'saip-without-post': 'index',
  'saip.frames': 'frames',
  'saip.receipts': 'receipts',
  'saip.outbox': 'outbox',
}

export default Object.entries(MODULES).map(([name, source]) => ({
  input: join(root, `targets/espruino/${source}.ts`),
  plugins: [
    typescript({ targets: 'node 20', include: TO_ES5.map((name) => `transform-${name}`) }),
    terser({
      ecma: 5,
      toplevel: true,
      // Espruino hoists nothing, and inlining a function can put a use of its variables above their `var`.
      // It is slower too: Espruino reads a function's text again each time that it passes over it.
      compress: {
        passes: 3,
        inline: 1,
        reduce_funcs: false,
        global_defs: { BLOB_CRC: crc32(readFileSync(BLOB)), WITH_POST: name === 'saip' },
      },
      mangle: { reserved: ['E'] },
      format: { ascii_only: true },
    }),
  ],
  output: {
    file: join(root, `dist/targets/espruino/${name}.js`),
    format: 'cjs',
    strict: false,
    esModule: false,
  },
}))
