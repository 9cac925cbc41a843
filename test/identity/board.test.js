import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { includes, tempDir } from '../support/basics.js'
import { ID } from '../support/device.js'
import { freePort, saip } from '../support/processes.js'
import { fakeSysfs } from '../support/sysfs.js'

const pi = (serial) => ({
  env: { SAIP_SYSFS: fakeSysfs({ '../firmware/devicetree/base/serial-number': `${serial}\0` }) },
})
const pc = (serial) => ({ env: { SAIP_SYSFS: fakeSysfs({ 'dmi/id/board_serial': serial }) } })

const madeOn = async (board) => {
  const dir = tempDir()
  await saip(['init', '--id', ID, '--dir', dir], board)
  return dir
}
const sign = (dir, board) => saip(['sign', 'GET', 'https://a.example/', '--dir', dir], board)

test('a card in another board still signs, with a loud warning, until that board is accepted', async () => {
  const [original, other] = [pi('10000000a1b2c3d4'), pi('10000000deadbee1')]
  const dir = await madeOn(original)
  includes(await sign(dir, original), { status: 0, stderr: '' })
  const cloned = await sign(dir, other)
  assert.is(cloned.status, 0)
  assert.match(cloned.stderr, /MAY BE A CLONE.*"10000000a1b2c3d4".*"10000000deadbee1".*--accept-board/)
  const send = ['send', `http://127.0.0.1:${await freePort()}/`, '--dir', dir]
  assert.match((await saip(send, other)).stderr, 'MAY BE A CLONE')

  const doctor = ['doctor', '--dir', dir, '--resolver', `127.0.0.1:${await freePort()}`]
  assert.match((await saip(doctor, other)).stdout, /FAIL board/)
  assert.not.match((await saip([...doctor, '--accept-board'], other)).stdout, /board/)
  includes(await sign(dir, other), { stderr: '' })
  assert.match((await sign(dir, original)).stderr, 'CLONE')
})

test('a serial that is a placeholder, or that cannot be read now, gives no warning', async () => {
  for (const placeholder of ['Default string', '0000000000000000'])
    assert.not.match(readFileSync(join(await madeOn(pc(placeholder)), 'identity.json'), 'utf8'), 'board')
  const dir = await madeOn(pc('PF-1234'))
  includes(await sign(dir, { env: { SAIP_SYSFS: tempDir() } }), { stderr: '' })
  assert.match((await sign(dir, pc('PF-5678'))).stderr, 'CLONE')
})

test.run()
