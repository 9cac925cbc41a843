import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { exportRecords } from 'saip-agent/provision'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { route53Revocations } from '../../dist/provision/route53.js'
import { failsWith, includes, tempDir } from '../support/basics.js'
import { pkOf } from '../support/manifests.js'
import { saip } from '../support/processes.js'

const entry = (label, n = 1, more = '') => ({
  id: `${label}.acme.example`,
  name: `${label}._saip.acme.example`,
  txt: `v=saip1; pk=${pkOf(n)}${more}`,
})

const setOf = (label, Type, TTL, ...values) => ({
  Name: `${label}acme.example.`,
  Type,
  TTL,
  ResourceRecords: values.map((Value) => ({ Value })),
})

/** A model of a hosted zone, with the rules that AWS documents for a change batch. */
const hostedZone = (...first) => {
  const keyOf = ({ Name, Type }) => `${Name} ${Type}`
  const apex = [setOf('', 'SOA', 900, 'ns. root. 1 1 1 1 1'), setOf('', 'NS', 900, 'ns.')]
  const sets = new Map([...apex, ...first].map((set) => [keyOf(set), set]))
  const valuesOf = (set) => set?.ResourceRecords.map(({ Value }) => Value)
  return {
    list: () => JSON.stringify({ ResourceRecordSets: [...sets.values()] }, null, 4),
    at: ({ name }) => sets.get(`${name}. TXT`),
    values: ({ name }) => valuesOf(sets.get(`${name}. TXT`)),
    send(batch) {
      const { Changes } = JSON.parse(batch)
      const values = Changes.flatMap((change) => valuesOf(change.ResourceRecordSet))
      assert.ok(values.length && values.length <= 1000 && values.join('').length <= 32000)
      for (const { Action, ResourceRecordSet: set } of Changes) {
        assert.equal(sets.get(keyOf(set)), { DELETE: set, CREATE: undefined }[Action])
        if (Action === 'DELETE') sets.delete(keyOf(set))
        else sets.set(keyOf(set), set)
      }
    },
  }
}

const batchesFor = (zone, entries, options) => [
  ...exportRecords(entries, { format: 'route53', current: zone.list(), ...options }),
]

test('a fleet is published, rotated with no gap, and revoked', () => {
  const zone = hostedZone()
  const [old, next] = [1, 2].map((n) => Array.from({ length: 600 }, (_, i) => entry(`d${i}`, n)))
  const quoted = ({ txt }) => `"${txt}"`
  batchesFor(zone, old, { ttl: 60 }).forEach(zone.send)
  for (const [how, left] of [
    ['beside', [old[0], next[0]]],
    ['replace', [next[0]]],
  ]) {
    const batches = batchesFor(zone, next, { [how]: true })
    assert.ok(batches.length > 1)
    for (const batch of batches) {
      zone.send(batch)
      assert.ok(old.every(zone.at))
    }
    for (const device of old) assert.equal([zone.values(device), zone.at(device).TTL], [left.map(quoted), 60])
    assert.equal(batchesFor(zone, next, { [how]: true }), [])
  }
  const { batches, ...summary } = route53Revocations(
    [...old.map(({ id }) => id), 'X.acme.example'],
    zone.list(),
  )
  assert.equal(summary, { revoked: 600, absent: ['x.acme.example'], ttl: 60 })
  batches.forEach(zone.send)
  assert.not.ok(old.some(zone.at))
})

test('values are repeated as they were listed, and what is not ours stays', async () => {
  const device = entry('a', 1, '; note="!"')
  const listed = `"v=saip1; " "pk=${pkOf(1)}; note=\\"\\041\\""`
  const zone = hostedZone(
    setOf('a._saip.', 'TXT', 77, '"caf\\351"', listed),
    setOf('b._saip.', 'CNAME', 5, 'x.example'),
  )
  assert.equal(batchesFor(zone, [device]), [])
  await failsWith(
    'SAIP_NAME_TAKEN',
    () => batchesFor(zone, [entry('a', 2), entry('b')]),
    /another key.*alias/s,
  )
  route53Revocations([device.name, 'b.acme.example'], zone.list()).batches.forEach(zone.send)
  assert.equal(zone.at(device), setOf('a._saip.', 'TXT', 77, '"caf\\351"'))
  assert.not.match(zone.list(), 'CNAME')
})

test('a listing that cannot show that a device is gone is refused', async () => {
  const whole = JSON.parse(hostedZone().list())
  for (const [text, why] of [
    ['RESOURCERECORDSETS\tacme.example.', /not JSON/],
    ['null', /no list/],
    ['{"ResourceRecordSets":[null]}', /no list/],
    ['{"ResourceRecordSets":[]}', /no SOA/],
    [JSON.stringify({ ...whole, NextToken: 'x' }), /one page/],
    [JSON.stringify({ ...whole, IsTruncated: true }), /one page/],
    [hostedZone().list().replaceAll('acme', 'other'), /is of other.example/],
    [hostedZone(setOf('_saip.', 'NS', 1, 'ns.')).list(), /delegates _saip.acme.example/],
    [hostedZone({ ...setOf('a._saip.', 'TXT', 1, '"x"'), SetIdentifier: 'eu' }).list(), /routing policy/],
  ])
    await failsWith('SAIP_BAD_ZONE', () => route53Revocations(['a.acme.example'], text), why)
  const wild = hostedZone(setOf('\\052._saip.', 'TXT', 1, `"${entry('a').txt}"`))
  await failsWith('SAIP_NAME_TAKEN', () => route53Revocations(['a.acme.example'], wild.list()), /wildcard/)
  await failsWith(
    'SAIP_BAD_OPTION',
    () => batchesFor(wild, [], { current: undefined, beside: true }),
    /--current/,
  )
})

test("there is a warning at the zone's quota, which counts what the zone has", () => {
  const warningsFor = (count, current) => {
    const warnings = []
    const entries = Array.from({ length: count }, (_, i) => ({ name: `n${i}.acme.example`, txt: 'v=saip1' }))
    Array.from(
      exportRecords(entries, { format: 'route53', current, onWarning: (text) => warnings.push(text) }),
    )
    return warnings.length
  }
  const nearlyFull = hostedZone(
    ...Array.from({ length: 9990 }, (_, i) => setOf(`h${i}.`, 'A', 1, '192.0.2.1')),
  ).list()
  assert.equal(
    [warningsFor(9997), warningsFor(9998), warningsFor(7, nearlyFull), warningsFor(8, nearlyFull)],
    [0, 1, 0, 1],
  )
})

test('the commands print the batches, and revoke does not say that it has revoked', async () => {
  const [old, next] = [entry('a'), entry('a', 2)]
  const zone = hostedZone(setOf('a._saip.', 'TXT', 60, `"${old.txt}"`))
  const file = join(tempDir(), 'zone.json')
  const route53 = (args, input) => {
    // As PowerShell saves it.
    writeFileSync(file, `\uFEFF${zone.list()}`, 'utf16le')
    return saip([...args, '--format', 'route53', '--current', file], { input })
  }
  zone.send((await route53(['provision', '-', '--beside'], JSON.stringify(next))).stdout)
  assert.is(zone.values(old).length, 2)
  const revoked = await route53(['revoke', old.id, '--strict'], '')
  includes(revoked, { status: 0 })
  assert.match(revoked.stderr, 'Nothing is revoked until you send')
  zone.send(revoked.stdout)
  assert.is(zone.at(old), undefined)
})

test.run()
