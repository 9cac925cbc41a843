import { readFileSync } from 'node:fs'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { bundleOf, measureSizes, SIZES_PAGE, SIZES_TABLE } from '../../scripts/sizes.js'

test('each size is the one in the manual, and within its limit', async () => {
  const table = SIZES_TABLE.exec(readFileSync(SIZES_PAGE, 'utf8'))[0]
  for (const [name, bytes, limit] of await measureSizes()) {
    const written = Number(table.split(`| ${name} | `)[1]?.split(' ')[0])
    // Releases of zlib differ by some bytes.
    assert.ok(
      Math.abs(bytes - written) <= (name.includes('gzipped') ? bytes / 100 : 0),
      `${name} is ${bytes}. Run \`npm run sizes\``,
    )
    assert.ok(bytes <= limit, `${name} is ${bytes}, over ${limit}`)
  }
})

const PACKAGES = /^[^./]/
const partsOf = async (names, entry) => {
  const { files, imports } = await bundleOf(names, entry, (id) => id !== 'program' && PACKAGES.test(id))
  const parts = {
    verifier: /^dist\/(verify|collector)\//,
    provenance: /^dist\/provenance\/|cborg|canonicalize|@sigstore/,
    provisioning: /^dist\/provision\/|csv-parse/,
    MQTT: /mqtt/,
    Node: /^node:/,
  }
  return Object.keys(parts).filter((part) => [...files, ...imports].some((id) => parts[part].test(id)))
}

test('no verifier, provisioning, MQTT or Node code is in an entry that does not ask for it', async () => {
  const expected = [
    ['*', 'saip-agent', []],
    ['*', 'saip-agent/portable', []],
    ['*', 'saip-agent/node', ['Node']],
    ['*', 'saip-agent/verify', ['verifier', 'Node']],
    ['*', 'saip-agent/provision', ['provisioning', 'Node']],
    ['*', 'saip-agent/provenance', ['provenance', 'Node']],
    ['{ openMqttOutbox }', 'saip-agent/mqtt', ['MQTT', 'Node']],
    ['{ subscribe }', 'saip-agent/mqtt', ['verifier', 'MQTT', 'Node']],
  ]
  for (const [names, entry, parts] of expected)
    assert.equal(await partsOf(names, entry), parts, `${names} from ${entry}`)
})

test('the core has no side effects, and a part of it brings only what it uses', async () => {
  assert.is((await bundleOf('{}', 'saip-agent')).code.trim(), '')
  assert.equal((await bundleOf('{ vmac }', 'saip-agent')).files, ['dist/core/bytes.js', 'dist/core/mac.js'])
  assert.not.match((await bundleOf('*', 'saip-agent/portable', /^@noble/)).code, /\b(Buffer|process)\./)
})

test.run()
