import { decode, encode } from 'cborg'
import fc from 'fast-check'
import { checkTranscript } from 'saip-agent/provenance'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { openCbor } from '../../dist/provenance/transcript/syntax/cbor.js'
import { openJson } from '../../dist/provenance/transcript/syntax/json.js'
import { failsWith, hex, includes, SEED } from '../support/basics.js'
import { saip } from '../support/processes.js'
import { fileOf, jsonBytes, recordWith, TIME } from '../support/transcripts.js'

const FUZZ = { seed: SEED, numRuns: Number(process.env.FUZZ ?? 1500) }

// Every key of the CDDL. One that is optional there has a "?" here.
const extension = { vendor: 'maker', '?version': '1', '?data': {} }
const ext = { '?vendor-ext': extension }
const contributor = { type: 'ai', '?model_id': 'm' }
const vcs = { '?type': 'git', '?revision': 'abc', '?branch': 'main', '?repository': 'r', ...ext }
const base = { timestamp: TIME, '?id': 'e', '?session-id': 's' }
const counts = { '?input': 1, '?output': 2, '?cached': 0, '?reasoning': 3, '?total': 6 }
const EVERYTHING = {
  version: '2.0.0',
  id: 'r',
  created: 1770000000000,
  '?session': {
    format: 'autonomous',
    'session-id': 's',
    'session-start': TIME,
    '?session-end': 1.5,
    'agent-meta': { 'model-id': 'm', 'model-provider': 'p', '?cli-name': 'c', '?cli-version': '1', ...ext },
    '?environment': { '?working-dir': '/w', '?vcs': vcs, '?sandboxes': ['/s'], ...ext },
    '?task-description': 'd',
    '?task-result': 'r',
    ...ext,
    entries: [
      { type: 'user', ...base, content: 'c', '?parent-id': 'p', ...ext },
      {
        type: 'assistant',
        ...base,
        content: 'c',
        '?model-id': 'm',
        '?stop-reason': 's',
        '?token-usage': { ...counts, '?cost': 0.5, ...ext },
        '?parent-id': 'p',
        ...ext,
      },
      {
        type: 'tool-call',
        ...base,
        'call-id': 'c',
        name: 'n',
        input: null,
        '?contributor': contributor,
        ...ext,
      },
      {
        type: 'tool-result',
        ...base,
        'call-id': 'c',
        output: null,
        '?status': 's',
        '?is-error': false,
        ...ext,
      },
      { type: 'reasoning', ...base, '?content': 'c', '?encrypted': 'e', '?subject': 's', ...ext },
      { type: 'system-event', ...base, 'event-type': 'e', '?data': extension, ...ext },
      { type: 'own', ...base, 'vendor-ext': extension },
    ],
  },
  '?file-attribution': {
    files: [
      {
        path: 'a.c',
        conversations: [
          {
            '?url': 'https://a.example/#b',
            '?contributor': contributor,
            ranges: [
              {
                start_line: 1,
                end_line: 2,
                '?content_hash': 'h',
                '?content_hash_alg': 'a',
                '?contributor': contributor,
              },
            ],
            '?related': [{ type: 'issue', url: 'urn:a' }],
          },
        ],
      },
    ],
  },
  '?vcs': vcs,
  '?recording-agent': { '?name': 'n', '?version': 'v' },
  '?metadata': extension,
}

const whole = () => JSON.parse(JSON.stringify(EVERYTHING).replaceAll('"?', '"'))

function* placesIn(value, keys = [], path = '') {
  for (const [marked, child] of Object.entries(value)) {
    const key = marked.replace('?', '')
    const place = { keys: [...keys, key], key, child, isOptional: key !== marked || Array.isArray(value) }
    place.path = Array.isArray(value) ? `${path}[${key}]` : `${path}.${key}`
    yield place
    if (child && typeof child === 'object') yield* placesIn(child, place.keys, place.path)
  }
}

const ENCODERS = [jsonBytes, encode]

/** The paths of the faults after `change(parent, key)`, which must be the same in both encodings. */
const faultsAfter = async ({ keys, key }, change) => {
  const record = whole()
  change(
    keys.slice(0, -1).reduce((parent, step) => parent[step], record),
    key,
  )
  const [json, cbor] = await Promise.all(ENCODERS.map((write) => checkTranscript(write(record))))
  const paths = json.faults.map(({ path }) => path).sort()
  assert.equal(cbor.faults.map(({ path }) => path).sort(), paths)
  assert.is(json.valid, !paths.length)
  return paths
}

const faultsOf = async (bytes, options) =>
  (await checkTranscript(bytes, options)).faults.map(({ path, message }) => `${path} ${message}`)

test('a record with every key of the CDDL is valid, in JSON and in CBOR', async () => {
  for (const [encoding, bytes] of [
    ['json', jsonBytes(whole())],
    ['json', Buffer.from(`\ufeff${JSON.stringify(whole(), null, '\t').replaceAll('\n', '\r\n')}\r\n`)],
    ['cbor', encode(whole())],
    ['cbor', Buffer.concat([hex('d9d9f7'), encode(whole())])],
  ])
    includes(await checkTranscript(bytes), { valid: true, encoding, faults: [], warnings: [] })
})

test('each key that is missing, of the wrong type or unknown is a fault at its own path', async () => {
  const places = [...placesIn(EVERYTHING)]
  assert.ok(places.length > 150)
  for (const place of places) {
    const { path, key, child, isOptional } = place
    // Without its type, an entry is read as a vendor's, whose faults are more.
    const isEntryType = /entries\[\d\]\.type$/.test(path)
    const named = (paths) => (isEntryType ? paths.filter((each) => each === path) : paths)
    const remove = (parent) => (Array.isArray(parent) ? parent.splice(+key, 1) : delete parent[key])
    assert.equal(named(await faultsAfter(place, remove)), isOptional ? [] : [path], `without ${path}`)

    const wrong = await faultsAfter(place, (parent) =>
      Object.assign(parent, { [key]: child === false ? 0 : true }),
    )
    assert.equal(named(wrong), child === null ? [] : [path], `wrong ${path}`)

    if (child?.constructor !== Object) continue
    const extra = await faultsAfter(place, (parent) => Object.assign(parent[key], { extra: 1 }))
    assert.equal(extra, Object.keys(child).length ? [`${path}.extra`] : [], `more in ${path}`)
  }
})

test('choices, numbers and patterns are as the CDDL has them', async () => {
  const usage = (input) => recordWith([{ type: 'assistant', content: '', 'token-usage': { input } }])
  const at = '.session.entries[0].token-usage.input is'
  assert.equal(await faultsOf(jsonBytes(usage(-1))), [`${at} -1, but must be a whole number from 0`])
  for (const number of [1.5, 2 ** 64]) assert.is((await faultsOf(jsonBytes(usage(number)))).length, 1)
  assert.equal(await faultsOf(Buffer.from(JSON.stringify(usage(7)).replace(':7', ':7.0e1'))), [])
  assert.equal(await faultsOf(encode(usage(2n ** 64n - 1n))), [])
  const asFloat = Buffer.from(encode(usage(1.5)))
    .toString('hex')
    .replace('f93e00', 'f93c00')
  assert.match((await faultsOf(hex(asFloat)))[0], 'is a floating-point number')

  assert.equal(await faultsOf(jsonBytes(recordWith([], { 'task-result': 'done' }))), [
    '.session.task-result is not a key of interactive-session',
  ])
  assert.equal(await faultsOf(jsonBytes(recordWith([], { format: 'batch' }))), [
    '.session.format is "batch", but must be "interactive" or "autonomous"',
  ])
  assert.equal(await faultsOf(jsonBytes(recordWith([{ type: 'user', 'vendor-ext': { vendor: 'v' } }]))), [])
  assert.match(
    (await faultsOf(encode(recordWith([{ type: 'user', content: hex('00') }]))))[0],
    'a byte string',
  )

  const withData = (data) => encode({ ...recordWith(), metadata: { vendor: 'v', data } })
  assert.equal(await faultsOf(withData(new Map([[-1, 'a']]))), [])
  assert.match((await faultsOf(withData(new Map([[true, 'a']]))))[0], 'must be text or an integer')

  const record = whole()
  record['file-attribution'].files[0].conversations[0].url = 'a#b\nc'
  assert.match((await faultsOf(jsonBytes(record)))[0], 'must be a URI')
})

test('what the draft only advises is a warning, and its other roots are asked for by name', async () => {
  const record = { ...whole(), version: '1.0.0', created: 'yesterday' }
  record['file-attribution'].files[0].conversations[0].ranges[0].start_line = 0
  const { valid, warnings } = await checkTranscript(jsonBytes(record))
  assert.ok(valid)
  assert.equal(
    warnings.map(({ path }) => path),
    ['.version', '.created', '.file-attribution.files[0].conversations[0].ranges[0]'],
  )
  assert.equal(await faultsOf(jsonBytes(record.session), { rule: 'session' }), [])
  assert.equal(await faultsOf(jsonBytes(record.session.entries), { rule: 'entries' }), [])
  assert.equal(await faultsOf(jsonBytes([])), ['. is an array, but must be a map'])
  await failsWith('SAIP_BAD_OPTION', () => checkTranscript(jsonBytes([]), { rule: 'constructor' }))
})

test('the later revision is refused by name', async () => {
  for (const write of ENCODERS)
    await failsWith(
      'SAIP_BAD_TRANSCRIPT',
      () => checkTranscript(write({ ...recordWith(), version: '3.0.0-draft' })),
      /later revision of draft-birkholz-verifiable-agent-conversations, schema 3\.0.*"3\.0\.0-draft"/,
    )
})

test('what is not well formed, or is over a limit, is refused with its cause', async () => {
  const manyKeys = `{${Array.from({ length: 100_001 }, (_, n) => `"${n}":0`)}}`
  for (const [bytes, pattern] of [
    ['', /is empty/],
    ['{"a":1,\n"\\u0061":2}', /line 2 .*"a" is there twice/],
    ['{"a":"\\ud800"}', /surrogate/],
    ['{"a":[1,]}', /a value must start/],
    ['{"a":"b', /cut short/],
    ['{}\n{}', /line 2.*more follows/],
    ['['.repeat(100_000), /nested more than 128/],
    [`{"${'k'.repeat(8192)}":0}`, /more than 8192 bytes/],
    [manyKeys, /more than 100000 keys/],
    [Buffer.from('\ufeff{}', 'utf16le'), /UTF-16/],
    [Buffer.from('{"é":1}', 'latin1'), /neither JSON in UTF-8/],
    [hex('a2616101' + '7f6161ff02'), /"a" is there twice/],
    [hex('a20101' + '180102'), /"1" is there twice/],
    [hex('8161ff'), /not UTF-8/],
    [hex('9bffffffffffffffff00'), /cut short/],
    [hex('815bffffffffffffffff00'), /cut short/],
    [hex('bf01ff'), /no value starts/],
    [hex('817f4161ff'), /another kind/],
    [hex('c1'.repeat(100_000)), /nested more than 128/],
  ])
    await failsWith('SAIP_BAD_TRANSCRIPT', () => checkTranscript(Buffer.from(bytes)), pattern)

  const { faults, faultCount } = await checkTranscript(jsonBytes(Array(500).fill(1)), { rule: 'entries' })
  assert.equal([faults.length, faultCount], [100, 500])
})

test('CBOR may have indefinite lengths, tags, simple values and numbers of any width', () => {
  const numbers = [-1.5, 2 ** -24, Infinity, NaN, 100000.5, 0.1, -(2 ** 53) + 1, -(2n ** 53n), 2n ** 64n - 1n]
  assert.equal(openCbor(encode(numbers), 'It').value().map(String), numbers.map(String))
  assert.equal(openCbor(hex('bf' + '7f61616162ff' + '9f5f41014102ffc101f0f4ff' + 'ff'), 'It').value(), {
    ab: [hex('0102'), { tag: 1, value: 1 }, undefined, false],
  })
})

const mutated = (bytes, edits) => {
  const copy = [...bytes]
  for (const [at, removed, added] of edits) copy.splice(at % (copy.length + 1), removed, ...added)
  return Buffer.from(copy)
}

const editsOf = (byte) =>
  fc.array(fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 2 })), { maxLength: 2 })

const outcomeOf = (read) => {
  try {
    return { value: read() }
  } catch (error) {
    return { error }
  }
}

test('fuzz: the JSON reader agrees with JSON.parse, but for what it refuses on purpose', () => {
  const byte = fc.constantFrom(...Buffer.from('{}[]",:\\u0d8-+.eE tn\n\0é'))
  fc.assert(
    fc.property(fc.json({ stringUnit: 'binary' }), editsOf(byte), (text, edits) => {
      const bytes = mutated(Buffer.from(text), edits)
      const [ours, theirs] = [
        outcomeOf(() => openJson(bytes, 'It').value()),
        outcomeOf(() => JSON.parse(bytes)),
      ]
      if (!ours.error) return assert.is(JSON.stringify(ours.value), JSON.stringify(theirs.value))
      assert.is(ours.error.code, 'SAIP_BAD_TRANSCRIPT')
      if (!theirs.error) assert.match(ours.error.message, /twice|surrogate|UTF-8/)
    }),
    FUZZ,
  )
})

test('fuzz: the CBOR reader agrees with cborg, and a mutated record gets a verdict or a clear error', async () => {
  const asPairs = (_, value) => (typeof value === 'bigint' ? `${value}` : value)
  fc.assert(
    fc.property(fc.jsonValue(), editsOf(fc.nat(255)), (value, edits) => {
      const bytes = mutated(encode(value), edits)
      const theirs = outcomeOf(() => decode(bytes, { rejectDuplicateMapKeys: true, strictUtf8: true }))
      const ours = outcomeOf(() => openCbor(bytes, 'It').value())
      if (ours.error) assert.is(ours.error.code, 'SAIP_BAD_TRANSCRIPT', ours.error.stack)
      if (theirs.error) return
      assert.not(ours.error, bytes.toString('hex'))
      const plain = (read) =>
        JSON.stringify(read, (key, part) => asPairs(key, part?.type === 'Buffer' ? { ...part.data } : part))
      assert.is(plain(ours.value), plain(theirs.value))
    }),
    FUZZ,
  )
  await fc.assert(
    fc.asyncProperty(
      fc.constantFrom(...ENCODERS.map((write) => write(whole()))),
      editsOf(fc.nat(255)),
      (bytes, edits) =>
        checkTranscript(mutated(bytes, edits)).then(
          ({ valid, faults }) => assert.is(valid, !faults.length),
          (error) => assert.is(error.code, 'SAIP_BAD_TRANSCRIPT', error.stack),
        ),
    ),
    { ...FUZZ, numRuns: Math.ceil(FUZZ.numRuns / 5) },
  )
})

test('the command prints each fault, exits 1, and lets no control character through', async () => {
  const record = recordWith([{ type: 'user', content: 5, '\x1b[2J\u202e\x9b': 1 }])
  const [text, json] = await Promise.all([
    saip(['transcript', 'check', fileOf(encode(record))]),
    saip(['transcript', 'check', '-', '--json'], { input: JSON.stringify(record) }),
  ])
  assert.equal([text.status, json.status, JSON.parse(json.stdout).faultCount], [1, 1, 2])
  assert.match(text.stdout, '.session.entries[0].content is 5, but must be text\n')
  assert.match(text.stdout + json.stdout, /^[ -~\n]+$/)
})

test.run()
