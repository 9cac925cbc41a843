import { readdirSync, readFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { root } from '../support/basics.js'

const SHARED = ['core/', 'system/', 'crypto/', 'dns/']
const DEVICE = ['identity/', 'agent/', 'delivery/']
const SERVER = ['verify/', 'collector/']

/** What each part of src/ may import beside itself. The first prefix that fits decides, and `*` is any package. */
const ALLOWED = {
  'core/signing/': [],
  'core/': [],
  'system/': ['core/', 'node:', 'mqtt'],
  'crypto/': ['core/', 'node:', '@noble/'],
  'dns/': ['core/', 'system/', '*'],

  'identity/': [...SHARED, 'node:'],
  'agent/': [...SHARED, 'identity/', 'node:'],
  'delivery/': [...SHARED, 'identity/', 'agent/', 'node:', 'mqtt'],

  'provision/': [...SHARED, '*'],
  'provenance/': [...SHARED, '*'],

  'verify/': [...SHARED, '*'],
  'collector/': [...SHARED, 'verify/', '*'],

  'cli/commands/device/': [...SHARED, ...DEVICE, 'cli/', 'node:'],
  'cli/measure/': [...SHARED, ...DEVICE, 'node:'],
  'cli/': [...SHARED, ...DEVICE, 'provision/', 'provenance/', ...SERVER, '*'],
  'entries/': [...SHARED, ...DEVICE, 'provision/', 'provenance/', 'verify/'],
}

/** What a source file imports, types and dynamic imports included: a path from src/, or a package's name. */
const importsOf = (file, code) =>
  [...code.matchAll(/\b(?:from |import |import\()'([^']+)'/g)].map(([, specifier]) =>
    specifier.startsWith('.') ? join(dirname(file), specifier).replace(/\.js$/, '.ts') : specifier,
  )

const wrongImports = (file, code) => {
  const part = Object.keys(ALLOWED).find((prefix) => file.startsWith(prefix))
  if (!part) return [`${file} is in no known part`]
  const isAllowed = (target) =>
    [part, ...ALLOWED[part]].some((allowed) =>
      allowed === '*' ? !target.endsWith('.ts') : target.startsWith(allowed),
    )
  return importsOf(file, code)
    .filter((target) => !isAllowed(target))
    .map((target) => `${file} imports ${target}`)
}

/** Each cycle, as the files along it. `graph` gives each file's imports. */
const cyclesIn = (graph) => {
  const [cycles, done] = [[], new Set()]
  const visit = (file, way) => {
    if (way.includes(file)) cycles.push([...way.slice(way.indexOf(file)), file].join(' > '))
    else if (!done.has(file)) for (const next of graph[file] ?? []) visit(next, [...way, file])
    done.add(file)
  }
  for (const file of Object.keys(graph)) visit(file, [])
  return cycles
}

const files = readdirSync(join(root, 'src'), { recursive: true }).filter((file) => file.endsWith('.ts'))
const codeOf = (file) => readFileSync(join(root, 'src', file), 'utf8')
const graph = Object.fromEntries(files.map((file) => [file, importsOf(file, codeOf(file))]))

const reachedFrom = (starts) => {
  const reached = new Set(starts)
  for (const file of reached) for (const next of graph[file] ?? []) reached.add(next)
  return [...reached]
}

test('imports point one way', () => {
  assert.ok(files.length > 50)
  assert.equal(
    files.flatMap((file) => wrongImports(file, codeOf(file))),
    [],
  )
})

test('the check sees an import that points the wrong way', () => {
  const wrong = {
    'core/a.ts': "import { hash } from 'node:crypto'",
    'core/signing/a.ts': "import { toHex } from '../bytes.js'",
    'identity/a.ts': "await import('../verify/verifier.js')",
    'identity/b.ts': "import type { Agent } from '../agent/types.js'",
    'verify/a.ts': "import type { A } from '../cli/args.js'",
    'verify/b.ts': "import { listen } from '../collector/listen.js'",
    'agent/a.ts': "import { createAgent } from '../entries/node.js'",
    'elsewhere.ts': '',
  }
  for (const [file, code] of Object.entries(wrong)) assert.is(wrongImports(file, code).length, 1, file)
})

test('there is no cycle, not even of types, and the check sees one', () => {
  assert.equal(cyclesIn(graph), [])
  assert.equal(cyclesIn({ a: ['b'], b: ['c', 'd'], d: ['b'] }), ['b > d > b'])
})

test("a device's entries and commands reach nothing of the factory or the server, by any way", () => {
  const reached = reachedFrom([
    'entries/node.ts',
    'entries/portable.ts',
    'cli/commands/device/gateway-list.ts',
  ])
  assert.ok(reached.includes('delivery/transports/mqtt.ts'))
  assert.equal(
    reached.filter((file) =>
      /^(provision|provenance|verify|collector)\/|commands\/(factory|provenance|server)\//.test(file),
    ),
    [],
  )
})

test('only entries/ is public, and it holds nothing but exports', () => {
  const { exports } = JSON.parse(readFileSync(join(root, 'package.json')))
  const entries = files.filter((file) => file.startsWith('entries/'))
  assert.equal(
    Object.values(exports)
      .flatMap((entry) => entry.default ?? [])
      .sort(),
    entries.map((file) => `./dist/${file.replace(/ts$/, 'js')}`).sort(),
  )
  for (const file of entries)
    assert.is(
      codeOf(file)
        .replace(/^export [^']* from '.*'$|^\/\/.*/gm, '')
        .trim(),
      '',
      file,
    )
})

test("the manual's path of a reading names real files, and never returns to a place that it has left", () => {
  const section = readFileSync(join(root, 'docs/architecture.md'), 'utf8').split(
    '## The path of one reading',
  )[1]
  const steps = section.split('\n## ')[0].match(/(?<=^\| \d+ \| `)[^`]+/gm)
  for (const file of steps) assert.ok(files.includes(file), file)
  const places = steps.map((file) => (DEVICE.some((part) => file.startsWith(part)) ? 'device' : 'server'))
  assert.equal(
    places.filter((place, i) => place !== places[i - 1]),
    ['device', 'server'],
  )
})

test.run()
