import { createVerifier, dnsRecords, refusalFor } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { zoneLine } from '../../dist/dns/zone-write.js'
import { includes, until } from '../support/basics.js'
import { AUDIENCE, INTENT, makeDevice } from '../support/device.js'
import { startKnot, startUnbound, ZONE } from '../support/real-dns.js'

const devices = {
  plain: await makeDevice({ id: `plain.${ZONE}` }),
  alias: await makeDevice({ id: `alias.${ZONE}` }),
  revoked: await makeDevice({ id: `revoked.${ZONE}` }),
  unknown: await makeDevice({ id: `unknown.${ZONE}` }),
  large: await makeDevice({
    id: `large.${ZONE}`,
    fields: { intent: { ...INTENT, userAgent: '"a\\b" '.repeat(300).trim() } },
  }),
}
let knot
let unbound

const verifierAt = ({ server }, options) => {
  const verifier = createVerifier({
    audience: AUDIENCE,
    records: dnsRecords({ servers: [server] }),
    ...options,
  })
  return async (name) => verifier.verify(await devices[name].request())
}

test.before(async () => {
  knot = await startKnot([
    zoneLine(`plain._saip.${ZONE}`, devices.plain.record),
    zoneLine(`large._saip.${ZONE}`, devices.large.record),
    zoneLine(`revoked._saip.${ZONE}`, devices.revoked.record, 2),
    zoneLine(`keys.${ZONE}`, devices.alias.record),
    'alias._saip 300 CNAME keys',
  ])
  unbound = await startUnbound(knot, await knot.trustAnchor())
})

test.after(() => Promise.all([knot?.stop(), unbound?.stop()]))

test('a record, a CNAME and a record too large for UDP verify, and only Unbound reports DNSSEC', async () => {
  for (const name of ['plain', 'alias', 'large']) {
    includes(await verifierAt(knot)(name), { class: 3, dnssec: false, record: devices[name].record })
    includes(await verifierAt(unbound, { requireDnssec: true })(name), {
      class: 3,
      dnssec: true,
      violation: undefined,
    })
  }
  includes(await verifierAt(knot, { requireDnssec: true })('plain'), { reason: 'no-dnssec' })
  for (const server of [knot, unbound]) includes(await verifierAt(server)('unknown'), { reason: 'no-record' })
})

test('deleting a record revokes the device', async () => {
  const verify = verifierAt(unbound)
  includes(await verify('revoked'), { class: 3 })
  for (const args of [
    ['zone-begin', ZONE],
    ['zone-unset', ZONE, 'revoked._saip'],
    ['zone-commit', ZONE],
  ])
    await knot.control(...args)
  await until('the revocation', async () => (await verify('revoked')).reason === 'no-record')
})

test('bogus DNSSEC is temporary, and not "no such device"', async () => {
  const anchor = await knot.trustAnchor()
  const misled = await startUnbound(
    knot,
    anchor.replace(/.$/, (digit) => (digit === '0' ? '1' : '0')),
  )
  const verdict = await verifierAt(misled)('plain').finally(misled.stop)
  includes(verdict, { reason: 'dns-unavailable' })
  assert.is(refusalFor(verdict).status, 503)
})

test.run()
