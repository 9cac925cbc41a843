// What the agent in C costs on QEMU's Cortex-M4, where instructions are counted exactly.
import { execFileSync } from 'node:child_process'
import { readdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { receiptIssuer } from 'saip-agent/verify'
import { FRAME_LINE, RECEIPT_LINE, readLine, writeLine } from '../../dist/core/serial-line.js'
import { firmwareSource } from '../../dist/provision/firmware.js'
import { buildFirmware, FOR_CORTEX_M4, qemuArgs } from '../../scripts/cortex-m4.js'
import { librarySources } from '../../scripts/glue.js'
import { root, sha256, tempDir } from './basics.js'
import { ed25519Key, ID, recordOf, verifierFor } from './device.js'
import { start } from './processes.js'

const [seed, receiverSeed] = [sha256('master'), sha256('receiver')]
const RECORDS = {
  plain_device: recordOf(ed25519Key(seed), { mac: undefined, macType: undefined }),
  full_device: recordOf(ed25519Key(seed)),
}
const now = () => 1000 * 1790000000

const SIGNING = ['agent_init', 'sign_request', 'set_time']
const OUTBOX = ['outbox_open', 'outbox_put', 'outbox_next', 'outbox_receive']
const USES = {
  'signing requests': SIGNING,
  'and checking receipts': [...SIGNING, 'read_receipt'],
  'the agent with its outbox': ['agent_init', ...OUTBOX],
  'everything in saip.h': [
    ...SIGNING,
    ...OUTBOX,
    ...[
      'read_receipt',
      'outbox_peek',
      'outbox_discard',
      'line_add',
      'status_text',
      'read_image',
      'enrol',
      'provision_line',
    ],
  ],
}

const totalsOf = (files) => {
  const lastLine = `${execFileSync('arm-none-eabi-size', ['--totals', ...files])}`.trim().split('\n').at(-1)
  const [text, data, bss] = lastLine.match(/\d+/g).map(Number)
  return { text, writable: data + bss }
}

const flashOf = (objects, functions) => {
  const out = join(tempDir(), 'library.elf')
  const kept = functions.map((name) => `-Wl,--require-defined=saip_${name}`)
  const link = ['-nostdlib', '-Wl,--gc-sections,--entry=saip_agent_init', ...kept]
  execFileSync('arm-none-eabi-gcc', [...FOR_CORTEX_M4, ...link, ...objects, '-o', out])
  return { flash: totalsOf([out]).text }
}

const runCalls = async (firmware) => {
  const board = start('qemu-system-arm', [...qemuArgs(firmware), '-icount', 'shift=10', '-serial', 'stdio'])
  const [calls, records, issuer] = [
    {},
    Object.values(RECORDS),
    await receiptIssuer({ key: receiverSeed, now }),
  ]
  for await (const line of createInterface(board.child.stdout)) {
    if (line === 'end') break
    const frame = readLine(FRAME_LINE, line)?.bytes
    if (frame) {
      const request = { method: 'POST', path: '/telemetry/submit', headers: {}, frame }
      const { bytes } = await issuer.accept(await verifierFor(records.shift(), { now }).verify(request))
      board.child.stdin.write(writeLine(RECEIPT_LINE, bytes))
    } else {
      const [name, status, instructions, stack] = line.split(',')
      if (status !== '0') throw new Error(`It failed: ${line}`)
      calls[name] = { instructions: Number(instructions), stack: Number(stack) }
    }
  }
  await board.stop('SIGKILL')
  return calls
}

/** `flags` are for the compiler. */
export const measureAgent = async (flags = []) => {
  const cwd = tempDir()
  execFileSync('arm-none-eabi-gcc', [...FOR_CORTEX_M4, ...flags, '-c', ...librarySources()], { cwd })
  const objects = readdirSync(cwd).map((file) => join(cwd, file))
  const identities = Object.entries(RECORDS).map(([name, record]) => {
    const source = firmwareSource({ id: ID, record, seed, receivers: [ed25519Key(receiverSeed).publicKey] })
    writeFileSync(join(cwd, `${name}.c`), source.replaceAll('saip_device', name))
    return join(cwd, `${name}.c`)
  })
  const firmware = buildFirmware(
    join(cwd, 'measure.elf'),
    [join(root, 'test/firmware/measure.c'), ...identities],
    objects,
  )
  const sizes = Object.entries(USES).map(([name, functions]) => [name, flashOf(objects, functions)])
  return {
    calls: await runCalls(firmware),
    sizes: Object.fromEntries(sizes),
    writable: totalsOf(objects).writable,
  }
}
