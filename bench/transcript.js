// The peak memory of `saip transcript sign` and `verify` on 100 MB, against the goal of 3 × that.
import { closeSync, mkdtempSync, openSync, rmSync, statSync, writeFileSync, writeSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath } from 'node:url'
import { encode } from 'cborg'
import { measureProcess, printTable } from './harness.js'

const SAIP = fileURLToPath(new URL('../dist/bin/saip.cjs', import.meta.url))
const BYTES = 100e6
const GOAL = 3

const dir = mkdtempSync(join(tmpdir(), 'saip-bench-'))
process.on('exit', () => rmSync(dir, { recursive: true, force: true }))

/** Many small entries, which cost a parser most. They average 300 bytes. */
const entryAt = (n) => {
  const base = { timestamp: new Date(1.77e12 + 1000 * n).toJSON(), id: `entry-${n}` }
  const call = { 'call-id': `call-${n >> 2}` }
  return [
    { type: 'user', ...base, content: `Why does reading ${n} say 21.5 °C?` },
    { type: 'tool-call', ...base, ...call, name: 'Read', input: { file_path: `src/part-${n}.c`, limit: 20 } },
    { type: 'tool-result', ...base, ...call, status: 'success', output: `\tputs("line ${n}");\n`.repeat(20) },
    { type: 'assistant', ...base, content: 'It is rounded.', 'token-usage': { input: n, output: 5 } },
  ][n % 4]
}

const SESSION = {
  format: 'interactive',
  'session-id': 'bench',
  'session-start': 1.77e12,
  'agent-meta': { 'model-id': 'model', 'model-provider': 'example' },
  entries: 'HERE',
}
const RECORD = { version: '2.0.0', id: 'bench', created: 1.77e12, session: SESSION }

const around = (bytes, mark) => {
  const at = bytes.indexOf(mark)
  return [bytes.subarray(0, at), bytes.subarray(at + mark.length)]
}

const [jsonHead, jsonTail] = around(Buffer.from(JSON.stringify(RECORD)), Buffer.from('"HERE"'))
const [cborHead, cborTail] = around(Buffer.from(encode(RECORD)), encode('HERE'))

const KINDS = {
  'a record in JSON': {
    head: [jsonHead, '['],
    entry: (n) => `${n ? ',' : ''}${JSON.stringify(entryAt(n))}`,
    tail: [']', jsonTail],
    isRecord: true,
  },
  'a record in CBOR': {
    head: [cborHead, [0x9f]],
    entry: (n) => encode(entryAt(n)),
    tail: [[0xff], cborTail],
    isRecord: true,
  },
  "a vendor's JSON lines": { head: [], entry: (n) => `${JSON.stringify(entryAt(n))}\n`, tail: [] },
}

const writeTranscript = (path, { head, entry, tail }) => {
  const fd = openSync(path, 'w')
  const write = (parts) => writeSync(fd, Buffer.concat(parts.map((part) => Buffer.from(part))))
  for (let [size, n] = [write(head), 0]; size < BYTES; )
    size += write(Array.from({ length: 200 }, () => entry(n++)))
  write(tail)
  closeSync(fd)
}

const saip = (...args) => measureProcess([SAIP, ...args])
const [identity, zone, file, envelope] = ['identity', 'zone', 'transcript', 'cose'].map((name) =>
  join(dir, name),
)
writeFileSync(zone, saip('init', '--id', 'bench.acme.example', '--dir', identity).stdout)

const rows = []
let worst = 0
for (const [name, kind] of Object.entries(KINDS)) {
  writeTranscript(file, kind)
  const megabytes = statSync(file).size / 1e6
  for (const detached of [false, true]) {
    const [signFlags, verifyFlags] = detached ? [['--detached'], ['--payload', file]] : [[], []]
    const signed = saip('transcript', 'sign', file, '--dir', identity, '--out', envelope, ...signFlags)
    const verified = saip('transcript', 'verify', envelope, '--zone', zone, '--json', ...verifyFlags)
    if (!!JSON.parse(verified.stdout).summary !== !!kind.isRecord) throw new Error(`${name} was misread`)
    const cells = [signed, verified].flatMap((run) => {
      worst = Math.max(worst, run.megabytes / megabytes)
      return [
        `${run.megabytes.toFixed(0)} MB, ${(run.megabytes / megabytes).toFixed(2)} ×`,
        `${(run.ms / 1000).toFixed(1)} s`,
      ]
    })
    rows.push([name, detached ? 'detached' : 'attached', ...cells])
  }
}

console.log('A transcript of 100 MB: the peak resident memory of the whole command, and its time\n')
printTable(['transcript', 'payload', 'sign', 'time', 'verify', 'time'], rows)
console.log(
  `\nThe most is ${worst.toFixed(2)} × its size. The goal of ${GOAL} × is ${worst <= GOAL ? 'met' : 'missed'}.`,
)
