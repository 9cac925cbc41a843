// Random zones, read by us and by BIND. `ZONES=300 node test/dns/zone-bind.test.js` is a long run.

import { readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import fc from 'fast-check'
import { zoneFileRecords } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { queryOptions, queryTxt } from '../../dist/dns/query.js'
import { loadZone } from '../../dist/dns/zone-read.js'
import { SEED, tempDir } from '../support/basics.js'
import { startNamed, zoneText } from '../support/bind.js'
import { output } from '../support/processes.js'

const ZONES = Number(process.env.ZONES ?? 12)
const oneOf = fc.constantFrom
const listOf = (item, maxLength, minLength = 1) => fc.array(item, { minLength, maxLength, size: 'max' })
const joined = (...parts) => fc.tuple(...parts).map((texts) => texts.join(''))
const raw = String.raw

const NAME = oneOf(
  ...[
    '@',
    'a',
    'B._SAIP',
    'c._saip.acme.example.',
    '*',
    '*.w',
    '_alter',
    '"quoted"',
    '"a b"',
    'é',
    '300',
    'in',
  ],
  ...[raw`a\.b`, raw`\065b`, raw`d.\095saip`, raw`\$x`, raw`\@`, raw`semi\;colon`, 'txt'],
)
const GAP = oneOf(' ', '\t', '  \t ')
const TTL_AND_CLASS = oneOf('', '300 ', 'IN ', 'in 1h30m ', '1W CLASS1 ', '0 IN ')
const IN_QUOTES = oneOf(
  'a',
  ' ',
  ';',
  '(',
  ')',
  raw`\"`,
  raw`\\`,
  raw`\010`,
  raw`\255`,
  'é',
  '“',
  '$',
  '\\\n',
)
const BARE = oneOf('x', 'v=1', raw`\;`, raw`\ `, raw`\(`, raw`\065`, 'é', '$', '@', "'")
const STRING = fc.oneof(
  listOf(IN_QUOTES, 6, 0).map((parts) => `"${parts.join('')}"`),
  listOf(BARE, 4).map((parts) => parts.join('')),
)
const TXT_DATA = fc.oneof(
  listOf(STRING, 3).map((strings) => strings.join(' ')),
  listOf(STRING, 3).map((strings) => `( ${strings.join(' ; a "comment (\n\t')} (\n) )`),
  oneOf(
    'a"b"c',
    'cut;here',
    raw`\# 3 02 68 69`,
    raw`\# 4 ( 0161 01Ff )`,
    raw`\# 1 00`,
    raw`\# x`,
    raw`"\#" 1`,
  ),
)
const DATA = fc.oneof(
  { weight: 4, arbitrary: joined(oneOf('TXT ', 'txt\t', 'TYPE16 '), TXT_DATA) },
  oneOf('A 192.0.2.1', 'MX 10 mail', 'APL', 'SPF "v=spf1"', 'CAA 0 issue "a;b"', raw`TYPE999 \# 0`),
  oneOf('HTTPS 1 . alpn="h2,h3" key9="a;b("', 'LOC 52 22 23.000 N 4 53 32.000 E -2.00m', 'NSAP-PTR a.'),
)
const RECORD = joined(
  NAME,
  GAP,
  TTL_AND_CLASS,
  DATA,
  listOf(joined(oneOf('\n'), GAP, TTL_AND_CLASS, DATA), 2, 0).map((more) => more.join('')),
)
const MODIFIER = oneOf(
  ...['', '{2}', '{-1,3}', '{0,4,x}', '{250,0,X}', '{7,3,o}', '{20,3,n}', '{170,5,N}', '$'].map(
    (m) => `$${m}`,
  ),
)
const GENERATE = joined(
  oneOf('$GENERATE ', '$generate '),
  oneOf('1-3 g', '9-20/4 g', '1-1 g'),
  MODIFIER,
  oneOf(' ', '._saip 60 IN '),
  fc.oneof(
    joined(oneOf('TXT t'), fc.oneof(MODIFIER, oneOf(raw`\$`))),
    joined(oneOf(raw`TXT "\"a; `), MODIFIER, oneOf(raw`\" b\065"`)),
    // biome-ignore lint/suspicious/noTemplateCurlyInString: it is BIND's syntax
    oneOf('A 192.0.2.$', 'MX "10 m$"', 'TXT "${-5,4} ${0,4,n}"'),
  ),
)
/** `#` becomes a number of its own, since an alias shares its name with nothing. */
const ALIAS = joined(
  oneOf('alias# CNAME ', 'alias# TYPE5 ', 'alias# DNAME '),
  oneOf('@', 'a', 'B.other.', raw`x\.y`, raw`\# 5 0141 016200`),
)
const OTHER = oneOf(
  '$ORIGIN acme.example.',
  '$origin sub',
  '$ORIGIN _saip.acme.example. ; ours',
  '$TTL 1d',
  '',
  '  ; "',
)
const INCLUDE = oneOf(
  '$INCLUDE inner',
  '$include "inner" other',
  '$INCLUDE inner x.acme.example. ; c',
  'before TXT x\n$INCLUDE inner\n TXT after',
)
const fileOf = (...more) =>
  fc
    .tuple(listOf(fc.oneof(RECORD, RECORD, GENERATE, OTHER, ...more), 40, 20), oneOf('\n', '\r\n'))
    .map(([lines, end]) => lines.map((line, i) => line.replace('alias#', `alias${i}`) + end).join(''))

const unescaped = (text) =>
  text.replace(/\\(\d{3}|.)/g, (_, escaped) => (escaped[1] ? String.fromCharCode(+escaped) : escaped))

/** BIND writes one whole record a line, so this shares no code with the reader under test. */
const readCompiled = (text) => {
  const plain = (name) =>
    name
      .replace(/\\([.\\])|\\(\D)/g, (_, kept, char) => char ?? `\\0${kept.charCodeAt(0)}`)
      .toLowerCase()
      .slice(0, -1)
  const zone = new Map()
  for (const [, owner, type, data] of text.matchAll(/^(\S+)\s+\d+\s+IN\s+(TXT|CNAME|DNAME)\s+(.*)/gm)) {
    const held = zone.get(plain(owner)) ?? { txt: [] }
    zone.set(plain(owner), held)
    if (type !== 'TXT') held[type.toLowerCase()] = plain(data)
    else held.txt.push([...data.matchAll(/"((?:[^"\\]|\\.)*)"/g)].map(([, part]) => unescaped(part)).join(''))
  }
  return zone
}

/** Each name's texts and aliases, in a form that can be compared. */
const contents = (zone) =>
  [...zone]
    .filter(([, { txt, cname, dname }]) => txt || cname || dname)
    .map(([name, { txt = [], cname, dname }]) =>
      JSON.stringify([name, [...new Set(txt)].sort(), cname, dname]),
    )
    .sort()

test('a file says what named-compilezone makes of it', async () => {
  const head = '$TTL 1h\n@ SOA ns root 1 1 1 1 1\n@ NS ns\nns A 127.0.0.1\n'
  for (const [body, inner] of fc.sample(fc.tuple(fileOf(INCLUDE, ALIAS), fileOf()), {
    seed: SEED,
    numRuns: ZONES,
  })) {
    const [cwd, text, origin] = [tempDir(), head + body, 'acme.example']
    writeFileSync(join(cwd, 'main'), text)
    writeFileSync(join(cwd, 'inner'), inner)
    const flags = ['-i', 'none', '-k', 'ignore', '-o', 'out', origin, 'main']
    await output('named-compilezone', flags, { cwd })
    const ours = loadZone({ text, path: 'main' }, { origin, include: () => ({ text: inner, path: 'inner' }) })
    assert.equal(contents(ours), contents(readCompiled(readFileSync(join(cwd, 'out'), 'latin1'))))
  }
})

test('aliases and wildcards answer as they do in BIND', async () => {
  const nameOf = (...labels) => listOf(oneOf(...labels), 3).map((parts) => parts.join('.'))
  const target = nameOf('a', 'b', '_saip')
  const data = fc.oneof(
    oneOf('TXT', 'TXT', 'A 192.0.2.1'),
    joined(oneOf('CNAME ', 'CNAME ', 'DNAME t.'), target),
  )
  const owner = fc.oneof(target, joined(oneOf('*.', 't.'), target), oneOf('*'))
  const records = fc.uniqueArray(fc.tuple(owner, data), {
    selector: ([name]) => name,
    minLength: 4,
    maxLength: 16,
  })
  const zones = fc.sample(records, { seed: SEED, numRuns: ZONES }).map((pairs, i) => {
    // BIND will not load a wildcard DNAME.
    const lines = pairs
      .filter(([name, what]) => !(name[0] === '*' && what.startsWith('DNAME')))
      .map(([name, what]) => `${name} ${what === 'TXT' ? `TXT "${name}"` : what}`)
    return [`z${i}.example`, zoneText(lines, `z${i}.example`)]
  })
  const config = zones.map(
    ([zone]) => `zone "${zone}" { type primary; file "${zone}"; check-names ignore; };`,
  )
  const named = await startNamed(config.join('\n'), Object.fromEntries(zones))
  const options = queryOptions({ servers: [named.server] })
  const outcome = async (ask) =>
    (await (async () => ask())().catch(({ code }) => ({ records: code }))).records
  let found = 0
  try {
    for (const [zone, text] of zones) {
      const ours = zoneFileRecords(join(named.dir, zone))
      for (const asked of fc.sample(nameOf('a', 'b', '_saip', 'x'), { seed: SEED, numRuns: 40 })) {
        const name = `${asked}.${zone}`
        const theirs = await outcome(() => queryTxt(name, options()))
        assert.equal(await outcome(() => ours(name)), theirs, `${name} in\n${text}`)
        if (Array.isArray(theirs)) found += theirs.length
      }
    }
  } finally {
    await named.stop()
  }
  assert.ok(found > ZONES)
})

test.run()
