import fc from 'fast-check'
import { createIdentity, openAgent } from 'saip-agent/node'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { findMac } from '../../dist/identity/real-mac.js'
import { failsWith, includes, SEED, tempDir } from '../support/basics.js'
import { AUDIENCE, ID, verifierFor } from '../support/device.js'
import { fakeSysfs } from '../support/sysfs.js'

const port = (address, assigned = 0, more) => ({
  address,
  addr_assign_type: assigned,
  device: '',
  operstate: 'down',
  ...more,
})

const plugIn = (ports) => {
  const files = Object.entries(ports).flatMap(([name, facts]) =>
    Object.entries(facts).map(([file, text]) => [`net/${name}/${file}`, text]),
  )
  process.env.SAIP_SYSFS = fakeSysfs({ 'net/bonding_masters': '', ...Object.fromEntries(files) })
}

const NEVER = [
  { address: '00:00:00:00:00:00', addr_assign_type: 0 },
  { address: '02:42:ac:11:00:01', addr_assign_type: 3 },
  { address: '00:00:5e:00:00:01', addr_assign_type: 0 },
  port('00:00:00:00:00:00'),
  port('01:00:5e:00:00:01'),
  port('06:11:22:33:44:55', 1),
  port('0a:11:22:33:44:55', 3, { wireless: '' }),
  port('80:00:02:08:fe:80:00:00:00:00:00:00:00:02:c9:03:00:00:00:01'),
]

/** From best to worst. */
const USABLE = [
  ['B8:27:EB:00:00:08', port('02:00:00:00:00:09', 3, { 'bonding_slave/perm_hwaddr': 'b8:27:eb:00:00:08' })],
  ['B8:27:EB:00:00:09', port('b8:27:eb:00:00:09')],
  ['B8:27:EB:00:00:01', port('b8:27:eb:00:00:01', 0, { phy80211: '' })],
  ['42:01:0A:00:00:01', port('42:01:0a:00:00:01')],
  ['00:11:22:33:44:55', port('00:11:22:33:44:55', 3)],
]

test('auto finds the best address, of an unplugged port too, whatever the names and order', () => {
  for (const [i, [expected]] of USABLE.entries()) {
    const ports = [...NEVER, ...USABLE.slice(i).map(([, facts]) => facts)]
    fc.assert(
      fc.property(fc.shuffledSubarray(ports, { minLength: ports.length }), (shuffled) => {
        plugIn(Object.fromEntries(shuffled.map((facts, n) => [`if${n}`, facts])))
        assert.is(findMac('auto'), expected)
      }),
      { seed: SEED, numRuns: 8 },
    )
  }
})

test('an address that will not last is refused, with the choices', async () => {
  plugIn({ ...NEVER })
  await failsWith('SAIP_NO_MAC', () => findMac('auto'), /Use one of: virtual, none$/)
  plugIn({ docker0: NEVER[1], wlan0: USABLE[2][1], eth0: USABLE[1][1] })
  assert.is(findMac('wlan0'), USABLE[2][0])
  for (const name of ['docker0', 'eth9', '../net/eth0'])
    await failsWith('SAIP_NO_MAC', () => findMac(name), /eth0, wlan0$/)
})

test('a real MAC is proven, survives a renamed interface, and stops a cloned card', async () => {
  const dir = tempDir()
  plugIn({ eth0: port('b8:27:eb:00:00:09') })
  const { record } = await createIdentity({ dir, id: ID, mac: 'auto' })
  assert.match(record, 'mac=B8:27:EB:00:00:09; mac-type=real')
  plugIn({ end0: port('b8:27:eb:00:00:09', 3), eth0: port('b8:27:eb:00:00:01') })
  const headers = await (await openAgent({ dir })).sign({ url: `https://${AUDIENCE}/` })
  includes(await verifierFor(record).verify({ method: 'GET', path: '/', headers }), { class: 3 })
  plugIn({ eth0: port('b8:27:eb:00:00:0a'), br0: { address: 'b8:27:eb:00:00:09' } })
  await failsWith('SAIP_MAC_MISMATCH', () => openAgent({ dir }), /has B8:27:EB:00:00:0A.*saip init/)
})

test.run()
