// The page in headless Chromium, served by the bundled command.
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { recordName } from 'saip-agent'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { zoneLine } from '../../dist/dns/zone-write.js'
import { tempDir, until } from '../support/basics.js'
import { startBrowser } from '../support/browser.js'
import { AUDIENCE, ed25519Key, makeDevice, recordOf } from '../support/device.js'
import { freePort, serve } from '../support/processes.js'

const MARKUP = '<img/src=x/onerror=alert(1)>`<b>'
const key = ed25519Key()
const record = recordOf(key)
const ids = Array.from({ length: 60 }, (_, n) => `meter-${100 + n}.acme.example`)
const zone = join(tempDir(), 'zone')
writeFileSync(zone, ids.map((id) => `${zoneLine(recordName(id), record)}\n`).join(''))

const admin = `127.0.0.1:${await freePort()}`
const start = () =>
  serve([
    '--zone',
    zone,
    '--admin',
    admin,
    '--audience',
    AUDIENCE,
    '--scoring',
    'draft',
    '--trust-proxy',
    '127.0.0.1',
  ])
let [server, browser] = await Promise.all([start(), startBrowser()])
const page = await browser.newPage()
const [asked, complaints] = [[], []]
page.on('request', (request) => asked.push(`${request.method()} ${new URL(request.url()).host}`))
page.on('pageerror', (error) => complaints.push(error.message))
page.on('console', (message) => message.type() === 'error' && complaints.push(message.text()))

const send = async (id, { now, forwarded, ...more } = {}) => {
  const { path, body, headers } = await (await makeDevice({ id, key, record, now })).request(more)
  const all = { ...headers, ...(forwarded && { 'X-Forwarded-For': forwarded }) }
  await (await fetch(server.url + path, { method: 'POST', body, headers: all })).arrayBuffer()
}
const shows = (selector, pattern) =>
  until(`${selector} to show ${pattern}`, async () => {
    const text = await page.locator(selector).first().innerText()
    if (pattern.test(text)) return true
    throw new Error(text)
  })
/** As when the reader comes back to its tab, which spares the test the wait for the next refresh. */
const refresh = () => page.evaluate(() => document.dispatchEvent(new Event('visibilitychange')))
const press = (name) => page.getByRole('button', { name }).press('Enter')

test.after(() => Promise.all([browser.close(), server.stop()]))

test('it starts empty, and then shows by itself who is refused and why', async () => {
  await page.clock.install()
  await page.goto(`http://${admin}/`)
  await shows('#empty', /No device has been heard yet/)
  await shows('#since', /since .*20\d\d/)

  await Promise.all(ids.map((id) => send(id)))
  for (let n = 0; n < 6; n++) await send(ids[7], { path: '/x', force: true })
  await send('unset.acme.example', { now: () => 1000, forwarded: MARKUP })
  await page.clock.fastForward(5000)
  await shows('#rows tr', /meter-107.*Refused.*It is blocked.*saip sanctions --clear.*outside its intent/s)
  await shows('#legend', /6\d accepted\s+[1-6] refused\s+1 refused, unproven/)
  for (const kind of ['accepted', 'refused', 'unproven'])
    assert.ok(await page.locator(`#chart rect.${kind}`).count(), kind)
})

test('the keyboard pages, sorts, filters and searches, and the address keeps the view', async () => {
  await press('Next')
  await shows('#shown', /^51–61 of 61$/)
  await press('Previous')
  await shows('#shown', /^1–50 of 61$/)
  await press(/^Device/)
  await shows('#rows tr', /^meter-100/)
  await press(/^Device/)
  await shows('#rows tr', /^meter-159/)
  await page.getByRole('searchbox').pressSequentially('R-12')
  await shows('#shown', /^1–10 of 10$/)
  await page.reload()
  await shows('#rows tr', /^meter-129/)
  await page.getByRole('searchbox').fill('')
  await shows('#shown', /of 61$/)
  await press(/Never proven/)
  await shows(
    '#rows tr',
    /^unset.*Never proven.*\d\d years behind\s+unproven.*clock is wrong.*Set the device's clock/s,
  )
})

test("a sender's markup stays text, and what is open and focused outlasts a refresh", async () => {
  await page.locator('#rows summary').press('Enter')
  await send('unset.acme.example', { forwarded: MARKUP })
  await refresh()
  await shows('#rows details[open]', /no record in DNS/)
  assert.match(await page.locator('#rows .facts').innerText(), `from ${MARKUP}`)
  assert.is(await page.locator('img, #rows b').count(), 0)
  assert.is(await page.locator('#rows summary:focus').count(), 1)
})

test('it fits a narrow screen', async () => {
  await page.setViewportSize({ width: 340, height: 700 })
  await send(`${'a'.repeat(63)}.${'b'.repeat(63)}`)
  await refresh()
  await shows('#rows', /a{63}/)
  assert.is(await page.evaluate(() => document.documentElement.scrollWidth), 340)
})

test('it has asked only its own address, and only to read, and its policy lets no text become markup', async () => {
  assert.equal([[...new Set(asked)], complaints], [[`GET ${admin}`], []])
  const outcome = await page.evaluate(() => {
    try {
      document.createElement('p').innerHTML = '<b>'
    } catch (error) {
      return error.name
    }
  })
  assert.is(outcome, 'TypeError')
})

test('it says when the collector is gone, keeps what it had, and recovers', async () => {
  await server.stop()
  await refresh()
  await shows('#offline', /does not answer. This is how things stood at/)
  await shows('#rows', /unset/)
  server = await start()
  await page.clock.fastForward(5000)
  await page.locator('#offline').waitFor({ state: 'hidden' })
})

test.run()
