import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { root } from '../support/basics.js'

const BELOW_DEVICE = ['core', 'system', 'crypto', 'agent']

/** What each part of src/ may import beside itself. The longest prefix decides, and `*` is any package. */
const ALLOWED = {
  'core/signing': [],
  core: [],
  system: ['core', 'node:'],
  crypto: ['core', 'node:', '@noble/'],
  agent: ['core', 'crypto/backend'],
  device: [...BELOW_DEVICE, 'node:'],
  delivery: [...BELOW_DEVICE, 'device', 'node:'],
  dns: ['core', 'system', '*'],
  verify: [...BELOW_DEVICE, 'mqtt/subscriber', 'dns', '*'],
  provision: [...BELOW_DEVICE, 'device', 'dns', '*'],
  mqtt: [...BELOW_DEVICE, 'delivery', 'verify/verdict', 'verify/verifier', 'mqtt', 'node:'],
  bench: [...BELOW_DEVICE, 'device', 'node:'],
  cli: ['bench', ...BELOW_DEVICE, 'mqtt', 'provision', 'device', 'delivery', 'dns', 'verify', '*'],
  portable: ['core', 'agent', 'crypto/noble'],
  node: [...BELOW_DEVICE, 'device', 'delivery'],
}

/** The imports of a source file that point the wrong way, types and dynamic imports included. */
const wrongImports = (file, code) => {
  const part = Object.keys(ALLOWED).find((prefix) => file.startsWith(`${prefix}/`) || file === `${prefix}.ts`)
  if (!part) return [`${file} is in no known part`]
  return [...code.matchAll(/\b(?:from |import |import\()'([^']+)'/g)].flatMap(([, specifier]) => {
    const local = specifier.startsWith('.')
    const target = local ? join(dirname(file), specifier) : specifier
    const fine = [`${part}/`, ...ALLOWED[part]].some((allowed) =>
      allowed === '*' ? !local : target.startsWith(allowed),
    )
    return fine ? [] : [`${file} imports ${target}`]
  })
}

test('imports point one way', () => {
  const files = readdirSync(join(root, 'src'), { recursive: true }).filter((file) => file.endsWith('.ts'))
  assert.ok(files.length > 50)
  assert.equal(
    files.flatMap((file) => wrongImports(file, readFileSync(join(root, 'src', file), 'utf8'))),
    [],
  )
})

test('the check sees an import that points the wrong way', () => {
  const wrong = {
    'core/a.ts': "import { hash } from 'node:crypto'",
    'core/signing/a.ts': "import { toHex } from '../bytes.js'",
    'device/a.ts': "await import('../verify/index.js')",
    'verify/a.ts': "import type { A } from '../cli/args.js'",
  }
  for (const [file, code] of Object.entries(wrong)) assert.is(wrongImports(file, code).length, 1, file)
})

test.run()
