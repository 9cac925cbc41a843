import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { diagnoseDns } from '../../dist/dns/diagnose.js'
import { queryOptions, queryTxt } from '../../dist/dns/query.js'
import { quotedTxt } from '../../dist/dns/zone-write.js'
import { includes } from '../support/basics.js'
import { ed25519Key, recordOf } from '../support/device.js'
import { saip } from '../support/processes.js'
import { startKnot, startUnbound, ZONE } from '../support/real-dns.js'

const RECORD = recordOf(ed25519Key())
const LINES = [
  ...['a._saip', 'b._saip.fleet.acme.example', '*._saip.wild', 'own._saip.wild', 'good.keys', 'good.new'].map(
    (name) => `${name} 300 TXT ${quotedTxt(RECORD)}`,
  ),
  '_saip.moved 300 DNAME new',
  'good._saip.alias 300 CNAME good.keys',
  'gone._saip.alias 300 CNAME gone.keys',
  'far._saip.alias 300 CNAME keys.hosting.invalid.',
  '*.hosted 300 CNAME pages.hosting.invalid.',
  '*.site 300 CNAME ns',
]
let signed
let unsigned
let unbound

const lookUpAt = ({ server }) => {
  const options = queryOptions({ servers: [server] })
  return (name) => queryTxt(name, { ...options(), signatures: true })
}

const adviceAt = async (server, device, local) => {
  const findings = await diagnoseDns(`${device}.${ZONE}`, local, lookUpAt(server))
  return findings.map(({ status, check, text, remedy }) => `${status} ${check} ${text}. ${remedy}`).join('\n')
}

test.before(async () => {
  signed = await startKnot(LINES, { negativeTtl: 300 })
  unsigned = await startKnot(LINES, { negativeTtl: 300, sign: false })
  unbound = await startUnbound(signed, await signed.trustAnchor())
})

test.after(() => Promise.all([signed, unsigned, unbound].map((server) => server?.stop())))

const publish = async (name) => {
  await signed.control('zone-begin', ZONE)
  await signed.control('zone-set', ZONE, name, '300', 'TXT', quotedTxt(RECORD))
  await signed.control('zone-commit', ZONE)
}

test('doctor does not make Unbound deny a device that is published later', async () => {
  includes(await saip(['doctor', `a.${ZONE}`, '--resolver', unbound.server]), { status: 0 })
  await publish('m._saip')
  includes(await lookUpAt(unbound)(`m._saip.${ZONE}`), { records: [RECORD] })
})

test('after a look-up that came too early, it says how long to wait, and probes nothing', async () => {
  await lookUpAt(unbound)(`early._saip.${ZONE}`)
  await publish('early._saip')
  const asked = []
  const [{ remedy }] = await diagnoseDns(`early.${ZONE}`, RECORD, (name) => {
    asked.push(name)
    return lookUpAt(unbound)(name)
  })
  assert.match(remedy, /do not publish it again: this resolver keeps "absent" for up to [123]\d\d s more/)
  assert.equal(asked, [`early._saip.${ZONE}`])
  assert.match(await adviceAt(signed, 'early'), /^ok record/)
  assert.match(await adviceAt(signed, 'never'), /own server says so: publish .* "absent" for up to 300 s/)
})

test('it names where the record lives, and tells a wildcard from an alias, signed or not', async () => {
  const expected = {
    'x.wild': /^fail record A wildcard/,
    'good.moved': /^ok alias .* DNAME at _saip.moved.acme.example, .* good.new.acme.example\..*\nok record/,
    'gone.moved': /\nfail record gone.new.acme.example has no .* --format txt` at gone.new.acme.example/,
    'good.alias': /^ok alias .* is a CNAME, .* good.keys.acme.example\..*\nok record/,
    'gone.alias': /\nfail record .* --format txt` at gone.keys.acme.example/,
    'x.site': /^fail record A wildcard .* alias of ns.acme.example. Publish the output of `saip record`/,
  }
  for (const server of [signed, unsigned, unbound]) {
    for (const [device, pattern] of Object.entries(expected)) {
      const advice = await adviceAt(server, device)
      assert.match(advice, pattern, advice)
    }
  }
  for (const server of [signed, unsigned]) {
    assert.match(await adviceAt(server, 'x.hosted'), /^fail record A wildcard .* pages.hosting.invalid/)
    assert.match(
      await adviceAt(server, 'far.alias'),
      /^ok alias .* lives at keys.hosting.invalid.*\nfail record/,
    )
    assert.match(
      await adviceAt(server, 'b.fleet'),
      /The record is at b._saip.fleet.acme.example.acme.example/,
    )
  }
  assert.match(await adviceAt(unbound, 'own.wild'), /^ok record/)
  const other = recordOf(ed25519Key())
  assert.match(await adviceAt(unbound, 'good.moved', other), /another key .* wait \d+ s .* at good.new.acme/)
})

test.run()
