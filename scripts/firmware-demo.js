// `npm run demo:firmware`: firmware on QEMU's Cortex-M4 delivers 1,000 readings through `saip relay`, power cuts and an outage.
import { execFileSync, spawn } from 'node:child_process'
import { once } from 'node:events'
import { mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { setTimeout as sleep } from 'node:timers/promises'
import { buildFirmware, qemuArgs, TARGET } from './cortex-m4.js'
import { freePort } from './free-port.js'
import { root } from './run.js'
import { installSystemPackages } from './system-packages.js'

const [READINGS, AUDIENCE] = [1000, 'ingest.acme.example']
/** How many readings are stored when each thing goes wrong. Enough are left that a late cut still finds the board at work. */
const [POWER_CUTS, OUTAGE] = [[100, 200, 300, 500, 600], 400]
const [OUTAGE_MS, PATIENCE_MS] = [4000, 90_000]

const SAIP = join(root, 'dist/bin/saip.cjs')
const cwd = mkdtempSync(join(tmpdir(), 'saip-firmware-'))
const running = new Set()
process.on('exit', () => {
  for (const child of running) child.kill('SIGKILL')
  rmSync(cwd, { recursive: true, force: true })
})
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1))

const saip = (...args) =>
  execFileSync(process.execPath, [SAIP, ...args], { cwd, encoding: 'utf8', stdio: 'pipe' })

const start = (command, args) => {
  const child = spawn(command, args, { cwd })
  const program = {
    said: '',
    kill: () => child.kill('SIGKILL') && once(child, 'close').then(() => running.delete(child)),
  }
  for (const stream of [child.stdout, child.stderr])
    stream.on('data', (text) => {
      program.said += text
    })
  running.add(child)
  return program
}

const until = async (what, probe, program) => {
  for (const deadline = Date.now() + PATIENCE_MS; Date.now() < deadline; await sleep(50)) {
    const found = probe()
    if (found) return found
  }
  throw new Error(`The demo went wrong: it waited in vain for ${what}.\n${program.said.slice(-2000)}`)
}

const storedNumbers = () =>
  readFileSync(join(cwd, 'log.jsonl'), 'utf8')
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(JSON.parse(line).body).n)

const startCollector = async (address) => {
  const args = [
    '--listen',
    address,
    '--audience',
    AUDIENCE,
    '--zone',
    'zone',
    '--receipt-dir',
    'receiver',
    '--out',
    'log.jsonl',
  ]
  const collector = start(process.execPath, [SAIP, 'serve', ...args])
  await until('the collector', () => collector.said.includes('Listening'), collector)
  return collector
}

/** Only the file behind its "flash" outlasts a kill. Its UART comes back under one name, as a USB port does. */
const powerOn = async (firmware) => {
  const flash = [
    '-object',
    'memory-backend-file,id=flash,size=16M,mem-path=flash,share=on',
    '-machine',
    'memory-backend=flash',
  ]
  const board = start('qemu-system-arm', [...qemuArgs(firmware), ...flash, '-serial', 'pty'])
  const [pty] = await until("QEMU's UART", () => /\/dev\/\S+/.exec(board.said), board)
  symlinkSync(pty, join(cwd, 'uart'))
  return board
}

installSystemPackages(['gcc-arm-none-eabi', 'qemu-system-arm'])
console.log('1. Making two identities, and building the firmware with one of them.')
writeFileSync(
  join(cwd, 'zone'),
  saip('init', '--id', 'sensor-1.acme.example', '--dir', 'device', '--scope', '/telemetry/*'),
)
const receiver = saip('init', '--id', AUDIENCE, '--dir', 'receiver')
saip('firmware', '--dir', 'device', '--receiver', receiver, '--out', 'saip_device.c')
const firmware = buildFirmware(join(cwd, 'sensor.elf'), [
  join(TARGET, 'sensor.c'),
  join(cwd, 'saip_device.c'),
])

console.log('2. The board boots in 1970. Its UART goes to `saip relay`, and on to the collector.')
const address = `127.0.0.1:${await freePort()}`
let collector = await startCollector(address)
let board = await powerOn(firmware)
const relay = start(process.execPath, [
  SAIP,
  'relay',
  `http://${address}/telemetry/submit`,
  '--audience',
  AUDIENCE,
  '--serial',
  'uart',
  '--show',
])
const timesTold = () => relay.said.split('board: refused: stale').length - 1
const isDone = () => relay.said.includes('board: all delivered')
await until('the board to learn the time', timesTold, relay)
console.log('   It is refused as stale, and takes the time from that signed receipt.')

let toldBeforeCut
const cutPower = async () => {
  // The name goes first, or the relay could open the terminal of whichever program gets that number next.
  rmSync(join(cwd, 'uart'))
  await board.kill()
  toldBeforeCut = timesTold()
  board = await powerOn(firmware)
}

console.log('3. Things go wrong.')
for (const count of [...POWER_CUTS, OUTAGE].sort((a, b) => a - b)) {
  await until(`${count} readings`, () => storedNumbers().length >= count, relay)
  if (count === OUTAGE) {
    await collector.kill()
    console.log(
      `   ${storedNumbers().length} stored: the collector is killed, and while it is away the power is cut.`,
    )
    await sleep(OUTAGE_MS / 2).then(cutPower)
    collector = await sleep(OUTAGE_MS / 2).then(() => startCollector(address))
  } else {
    await cutPower()
    console.log(`   ${storedNumbers().length} stored: the power is cut.`)
  }
  await until('the board to learn the time again', () => timesTold() > toldBeforeCut || isDone(), relay)
}
await until("the board's outbox to empty", isDone, relay)

const numbers = storedNumbers()
const isExact = numbers.length === READINGS && numbers.every((number, i) => number === i + 1)
console.log(
  `4. ${numbers.length} readings are stored, ${new Set(numbers).size} of them different, ${isExact ? 'in order' : 'which is WRONG'}.`,
)
console.log(`   The board was told the time ${timesTold()} times.`)
const audit = [
  'verify',
  '--log',
  'log.jsonl',
  '--zone',
  'zone',
  '--receiver',
  receiver,
  '--receipts',
  'required',
]
execFileSync(process.execPath, [SAIP, ...audit], { cwd, stdio: 'inherit' })
process.exit(isExact ? 0 : 1)
