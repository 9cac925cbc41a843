// Zones as their operators have them, on BIND and on Knot.
import { Resolver } from 'node:dns/promises'
import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import packet from 'dns-packet'
import { readIdentity } from 'saip-agent/node'
import { exportRecords, publish, revoke } from 'saip-agent/provision'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readServer } from '../../dist/dns/primary.js'
import { lookUpPublished } from '../../dist/provision/publish.js'
import { failsWith, includes, root, tempDir, until } from '../support/basics.js'
import { bindKey, startBind, startNamed, zoneText } from '../support/bind.js'
import { enrol } from '../support/enrolled.js'
import { pkOf } from '../support/manifests.js'
import { output, SAIP, saip, start } from '../support/processes.js'
import { startKnot, ZONE } from '../support/real-dns.js'

const recordOf = (n) => `v=saip1; pk=${pkOf(n)}`
const entry = (id, n = 1) => ({ id, name: id.replace('.', '._saip.'), txt: recordOf(n) })
const line = (name, n = 1) => `${name} 300 TXT "${recordOf(n)}"`

/** What a client that is not ours, and has no key, is served. */
const client = ({ server }) => {
  // A new one for each query: one that has had quick answers no longer waits as long as it is told to.
  const resolver = () => {
    const fresh = new Resolver({ timeout: 5000, tries: 2 })
    fresh.setServers([server])
    return fresh
  }
  const absent = (error) => (['ENOTFOUND', 'ENODATA'].includes(error.code) ? [] : Promise.reject(error))
  return {
    texts: async (name) => (await resolver().resolveTxt(name).catch(absent)).map((parts) => parts.join('')),
    serial: async () => (await resolver().resolveSoa(ZONE)).serial,
  }
}

/** The action's result, with the warnings that it gave. */
const warned = async (action, items, options) => {
  const warnings = []
  const result = await action(items, { ...options, onWarning: (text) => warnings.push(text) })
  return { ...result, warnings: warnings.join('\n') }
}

const flagsFor = ({ server, tsig }) => {
  const file = join(tempDir(), 'key')
  writeFileSync(file, tsig)
  return ['--update', server, '--tsig-file', file]
}

const FOREIGN = ['env=saip1-pilot', 'note=keep the v=saip1 record', 'v=saip10; pk=later']

const ALIASES = [
  ...[...FOREIGN, recordOf(1), `pk=${pkOf(2)};V = saip1`, 'v=saip1 pk=damaged'].map(
    (text) => `x._saip.mixed 300 TXT "${text}"`,
  ),
  line('x._saip.forged'),
  'www 300 CNAME ns',
  '* 300 CNAME pages.hosting.invalid.',
  '_saip.cname 300 CNAME pages.hosting.invalid.',
  line('x._saip.cname'),
  '_saip.moved 300 DNAME keys',
  '_saip.twin 300 DNAME keys',
  '_saip.away 300 DNAME keys.other.example.',
  'x._saip.own 300 CNAME x.store',
  line('x.store'),
  '_saip.far 300 NS ns.other.example.',
  '*._saip.same 300 TXT "v=spf1 -all"',
  'x._saip.same 300 TXT "v=spf1 -all"',
  '*._saip.alike 300 CNAME ns',
  'x._saip.alike 300 CNAME ns',
  ...[
    'a._saip._saip.twice',
    'b._saip._saip.twice',
    'b._saip.twice',
    'c._saip.twice',
    'e._saip._saip.twice',
  ].map((name) => line(name)),
]

const ALGORITHMS = ['hmac-sha224', 'hmac-sha256', 'hmac-sha384', 'hmac-sha512']
const generated = await Promise.all([
  ...ALGORITHMS.map((algorithm) => output('tsig-keygen', ['-a', algorithm, `bind-${algorithm}`])),
  ...ALGORITHMS.map((algorithm) => output('keymgr', ['-t', `knot-${algorithm}`, algorithm])),
])
const asBindKey = (text) =>
  text.replace(/^# (\S+):(\S+):(\S+)\n.*/s, 'key "$2" { algorithm $1; secret "$3"; };')

const KEYS = Object.fromEntries(['factory', 'inside', 'web'].map((name) => [name, bindKey(name)]))
const SAMPLE = /```conf\n(.*?)```/s.exec(readFileSync(join(root, 'docs/publishing.md'), 'utf8'))[1]
const primaryZone = (name, file, rules) => `zone "${name}" { type primary; file "${file}"; ${rules} };`
const BY_FACTORY = 'allow-update { key factory; };'
const SAIP_ZONE =
  '$TTL 300\n@ SOA ns.parent.example. root.parent.example. 1 3600 600 86400 1\n@ NS ns.parent.example.\n'
const device = await enrol()
const identity = await readIdentity({ dir: device.dir })

const [bind, knot, policed, split] = await Promise.all([
  startBind(ALIASES),
  startKnot(ALIASES),
  startNamed(
    [
      SAMPLE,
      KEYS.web,
      ...generated.map(asBindKey),
      primaryZone('closed.example', 'closed', `allow-query { key factory; }; ${BY_FACTORY}`),
      primaryZone('parent.example', 'parent', ''),
      primaryZone('_saip.parent.example', 'child', BY_FACTORY),
      primaryZone('_saip.orphan.example', 'orphan', BY_FACTORY),
      primaryZone('counted.example', 'counted', 'update-policy { grant factory zonesub TXT(1); };'),
      primaryZone('keys.example', 'keys', 'update-policy { grant * zonesub TXT; };'),
      primaryZone('copied.example', 'copied', `allow-transfer { 127.0.0.1; }; ${BY_FACTORY}`),
    ].join('\n'),
    {
      'factory.key': KEYS.factory,
      'acme.example.zone': zoneText([
        line('old._saip'),
        'alias._saip CNAME ns',
        line('x._saip.eu'),
        ...exportRecords([entry(`exported.${ZONE}`)]),
      ]),
      parent: zoneText(['_saip NS ns'], 'parent.example'),
      child: SAIP_ZONE,
      orphan: SAIP_ZONE,
      copied: zoneText([line('old._saip'), line('gone._saip')], 'copied.example'),
      ...Object.fromEntries(
        ['closed', 'counted', 'keys'].map((name) => [name, zoneText([], `${name}.example`)]),
      ),
    },
  ),
  startNamed(
    `${KEYS.factory}${KEYS.inside}
    view inside { match-clients { key inside; }; ${primaryZone(ZONE, 'inside', 'allow-update { key inside; };')} };
    view public { match-clients { !key inside; any; }; ${primaryZone(ZONE, 'public', BY_FACTORY)} };`,
    {
      inside: zoneText([
        line('hidden._saip'),
        line('both._saip'),
        line('aliased._saip'),
        line('x._saip.hosted'),
        `${identity.name}. 0 TXT "${identity.record}"`,
      ]),
      public: zoneText([
        line('both._saip'),
        'aliased._saip CNAME x.keys.other.example.',
        '_saip.hosted NS ns.other.example.',
      ]),
    },
  ),
])
// It has no key, and since nothing notifies it, it stays as it was when it started.
const secondary = await startNamed(
  `zone "copied.example" { type secondary; primaries { 127.0.0.1 port ${policed.port}; }; allow-update-forwarding { 127.0.0.1; }; };`,
)
test.after(() => Promise.all([bind, knot, policed, split, secondary].map((server) => server.stop())))

const factory = { server: policed.server, tsig: KEYS.factory }
const inside = { server: split.server, tsig: KEYS.inside }

for (const [make, server] of Object.entries({ BIND: bind, Knot: knot })) {
  const [{ update }, { texts, serial }] = [server, client(server)]

  test(`${make}: a wildcard CNAME, or one at _saip, is in nobody's way`, async () => {
    const [first, vendor] = [entry(`x.${ZONE}`), { name: `_saip.${ZONE}`, txt: 'v=saip1; asn=64500' }]
    includes(await publish([first, vendor], update), { added: 2 })
    assert.equal([await texts(first.name), await texts(vendor.name)], [[first.txt], [vendor.txt]])
    includes(await revoke([first.id, `x.cname.${ZONE}`], update), { revoked: 2 })
    assert.equal([await texts(first.name), await texts(`x._saip.cname.${ZONE}`)], [[], []])

    await publish([entry(`last.new.${ZONE}`)], update)
    const last = await warned(revoke, [`last.new.${ZONE}`], update)
    assert.is(last.revoked, 1)
    assert.match(last.warnings, 'an alias for pages.hosting.invalid')
    includes(await revoke([`last.new.${ZONE}`], update), { revoked: 0 })
  })

  test(`${make}: a name's own record is told from a wildcard's that is the same`, async () => {
    const [own, other] = [entry(`x.same.${ZONE}`), entry(`y.same.${ZONE}`)]
    includes(await publish([own, other], update), { added: 2 })
    assert.equal((await texts(own.name)).sort(), [own.txt, 'v=spf1 -all'])
    assert.equal(await texts(other.name), [other.txt])
    await failsWith('SAIP_NAME_TAKEN', () => publish([entry(`x.alike.${ZONE}`)], update), /is an alias/)
    includes(await revoke([`x.alike.${ZONE}`, `y.alike.${ZONE}`], update), { absent: [`y.alike.${ZONE}`] })
  })

  test(`${make}: a text that only mentions saip1 is not ours to delete`, async () => {
    includes(await revoke([`x.mixed.${ZONE}`], update), { revoked: 1 })
    assert.equal((await texts(`x._saip.mixed.${ZONE}`)).sort(), FOREIGN)
  })

  test(`${make}: a DNAME is followed, and a record on another server is named`, async () => {
    const moved = entry(`x.moved.${ZONE}`)
    assert.match((await warned(publish, [moved], update)).warnings, `lives at x.keys.${ZONE}`)
    assert.equal(await texts(`x.keys.${ZONE}`), [moved.txt])
    assert.equal(await lookUpPublished(moved.name, update), { records: [moved.txt], ttl: 300 })
    const twins = [entry(`y.moved.${ZONE}`), entry(`y.twin.${ZONE}`, 2)]
    await failsWith('SAIP_NAME_TAKEN', () => publish(twins, update), /both lead to y.keys/)
    includes(await revoke([moved.id, `x.twin.${ZONE}`], update), { revoked: 1, absent: [] })
    includes(await revoke([moved.id], update), { revoked: 0 })

    for (const [domain, where] of [
      ['away', /record of x._saip.away.acme.example at x.keys.other.example/],
      ['far', /_saip.far.acme.example is delegated to ns.other.example/],
    ]) {
      await failsWith('SAIP_UPDATE_REFUSED', () => publish([entry(`x.${domain}.${ZONE}`)], update), where)
      await failsWith('SAIP_UPDATE_REFUSED', () => revoke([`x.${domain}.${ZONE}`], update), where)
    }
  })

  test(`${make}: a device's own CNAME is not written through, and revoking deletes it`, async () => {
    const own = entry(`x.own.${ZONE}`, 2)
    for (const how of [{}, { onlyExisting: true, beside: true }, { onlyExisting: true, replace: true }])
      await failsWith('SAIP_NAME_TAKEN', () => publish([own], { ...update, ...how }), /x.store.*lives there/)
    const before = await serial()
    includes(await revoke([own.id], { ...update, dryRun: true }), { revoked: 1 })
    assert.is(await serial(), before)
    assert.match((await warned(revoke, [own.id], update)).warnings, `at x.store.${ZONE}, stays`)
    includes(await revoke([own.id], update), { revoked: 0 })
    assert.equal(await texts(`x.store.${ZONE}`), [recordOf(1)])
  })
}

test('an id may be in upper case or be a record name, and a record under a doubled name can be revoked', async () => {
  const [domain, { update }, { texts }] = [`twice.${ZONE}`, bind, client(bind)]
  const typed = [`A._saip.${domain}`, `C._SAIP.${domain}.`, `C.${domain}`, `D._saip.${domain}`, `e.${domain}`]
  const result = await warned(revoke, typed, update)
  includes(result, { revoked: 3, absent: [`d.${domain}`] })
  assert.match(
    result.warnings,
    `e.${domain} has no record at its own name, but one at e._saip._saip.${domain}`,
  )
  assert.equal([await texts(`a._saip._saip.${domain}`), await texts(`c._saip.${domain}`)], [[], []])
  await failsWith('SAIP_BAD_ID', () => revoke([`b._saip.${domain}`], update), /Both/)
  includes(await saip(['revoke', `b._saip._saip.${domain}`, ...bind.flags]), { status: 0 })
  assert.equal(
    [await texts(`b._saip._saip.${domain}`), await texts(`b._saip.${domain}`)],
    [[], [recordOf(1)]],
  )
})

test('--strict fails for an id with no record, and still revokes the others', async () => {
  const lost = entry(`lost.${ZONE}`)
  await publish([lost], factory)
  const { status, stdout, stderr } = await saip([
    'revoke',
    `lots.${ZONE}`,
    lost.id,
    '--strict',
    ...flagsFor(factory),
  ])
  assert.is(status, 1)
  assert.match(stdout, 'Revoked 1 device')
  assert.match(stderr, /lots.acme.example has no record.*SAIP_NO_RECORD/s)
  assert.equal(await client(policed).texts(lost.name), [])
})

test("the key's view is read and changed, and a device that is live in another is reported", async () => {
  includes(await warned(revoke, [`hidden.${ZONE}`], inside), { revoked: 1, warnings: '' })
  assert.equal((await lookUpPublished(`hidden._saip.${ZONE}`, inside)).records, [])
  includes(await publish([entry(`hidden.${ZONE}`)], inside), { added: 1 })
  assert.equal(await client(split).texts(`hidden._saip.${ZONE}`), [])

  assert.match((await warned(revoke, [`both.${ZONE}`], inside)).warnings, 'still finds a key at both._saip')
  includes(await warned(revoke, [`both.${ZONE}`], { ...inside, tsig: KEYS.factory }), {
    revoked: 1,
    warnings: '',
  })
})

test('another view that sends verifiers to another server is reported', async () => {
  assert.match((await warned(revoke, [`aliased.${ZONE}`], inside)).warnings, 'x.keys.other.example')
  assert.match((await warned(revoke, [`x.hosted.${ZONE}`], inside)).warnings, /elsewhere for x._saip.hosted/)
})

test("rotate finds its server by name, and sees its new record in the key's view", async () => {
  const flags = flagsFor({ ...inside, server: `localhost:${split.port}` })
  const rotation = start(process.execPath, [SAIP, 'rotate', '--dir', device.dir, ...flags])
  await until(
    'the new record to be seen',
    () => /until no cache/.test(rotation.stderr) || Promise.reject(new Error(rotation.stderr)),
  )
  await rotation.stop()
  assert.is((await lookUpPublished(identity.name, inside)).records.length, 2)
})

test('a zone that only the key may read, and a zone of its own for _saip', async () => {
  for (const domain of ['closed.example', 'parent.example', 'orphan.example']) {
    const entries = [entry(`x.${domain}`), { name: `_saip.${domain}`, txt: 'v=saip1; asn=64500' }]
    includes(await publish(entries, factory), { added: 2 })
    includes(await publish(entries, factory), { unchanged: 2 })
    includes(await warned(revoke, [`x.${domain}`], factory), { revoked: 1, warnings: '' })
  }
  const stranger = { ...factory, tsig: bindKey('stranger') }
  for (const id of ['x.closed.example', `absent.${ZONE}`])
    await failsWith('SAIP_TSIG_REFUSED', () => revoke([id], stranger), /does not know/)
})

test('through a secondary without the key, changes are made, and what it has missed is never believed', async () => {
  const forwarded = { ...factory, server: secondary.server }
  const [old, gone, fresh] = ['old', 'gone', 'fresh'].map((label) => entry(`${label}.copied.example`))
  await until('the transfer', async () => (await client(secondary).texts(old.name)).length)
  const { texts } = client(policed)

  const published = await warned(publish, [fresh], forwarded)
  assert.match(published.warnings, 'does not serve the change to fresh._saip')
  await failsWith('SAIP_UPDATE_REFUSED', () => revoke([old.id, fresh.id], forwarded), /fresh._saip.* lags/)
  assert.equal([await texts(old.name), await texts(fresh.name)], [[old.txt], [fresh.txt]])

  includes(await revoke([gone.id], forwarded), { revoked: 1 })
  assert.equal(await texts(gone.name), [])
  await failsWith('SAIP_UPDATE_REFUSED', () => publish([old, gone], forwarded), /gone._saip.* lags/)
})

test("the manual's update-policy allows devices' names only, and a dry run finds that out with no change", async () => {
  const { texts, serial } = client(policed)
  const before = await serial()
  const [allowed, web] = [factory, { ...factory, tsig: KEYS.web }].map((options) => ({
    ...options,
    dryRun: true,
  }))
  const [fresh, ids] = [entry(`fresh.${ZONE}`), [`old.${ZONE}`, `alias.${ZONE}`]]
  includes(await publish([fresh], allowed), { added: 1 })
  includes(await revoke(ids, allowed), { revoked: 2 })
  for (const forbidden of [
    () => publish([fresh], web),
    () => publish([fresh, entry(`y.eu.${ZONE}`)], allowed),
    () => revoke([`x.eu.${ZONE}`], allowed),
    ...[...ids, fresh.id].map((id) => () => revoke([id], web)),
  ])
    await failsWith('SAIP_UPDATE_REFUSED', forbidden, /REFUSED.*update-policy/)
  assert.equal([await serial(), await texts(`old._saip.${ZONE}`)], [before, [recordOf(1)]])

  includes(await publish([fresh, entry(`exported.${ZONE}`)], factory), { added: 1, unchanged: 1 })
  includes(await revoke(ids, factory), { revoked: 2 })
})

test('a change that BIND passes over with NOERROR is a failure', async () => {
  await publish([entry('x.counted.example')], factory)
  const second = () => publish([entry('x.counted.example', 2)], { ...factory, beside: true })
  await failsWith('SAIP_UPDATE_REFUSED', second, /does not hold what was sent/)
})

test('each HMAC-SHA2 key works, as tsig-keygen and keymgr print it', async () => {
  for (const [i, tsig] of generated.entries())
    includes(await publish([entry(`k${i}.keys.example`)], { ...factory, tsig }), { added: 1 })
})

test('an answer to a query that was changed, or stripped of its TSIG, is not believed', async () => {
  // The lowest bit of the TSIG's MAC, and the count of additional records.
  for (const change of [
    (reply) => reply.writeUInt8(reply.at(-7) ^ 1, reply.length - 7),
    (reply) => reply.writeUInt16BE(0, 12),
  ]) {
    const proxy = createServer((socket) => {
      const server = connect(policed.port, '127.0.0.1').on('error', () => {})
      socket.on('error', () => {}).pipe(server)
      server.on('data', (reply) => {
        change(reply)
        socket.write(reply)
      })
    })
    await once(proxy.listen(0, '127.0.0.1').unref(), 'listening')
    const meddled = { ...factory, server: `127.0.0.1:${proxy.address().port}` }
    await failsWith('SAIP_TSIG_FORGED', () => lookUpPublished(`x._saip.eu.${ZONE}`, meddled))
  }
})

const REFUSED = 5
const isUpdate = (framed) => framed[4] >> 3 === 5
const isSigned = (framed) => framed.readUInt16BE(12) > 0

/** Calls `take` with each DNS message on a TCP connection, with its length before it. */
const eachMessage = (socket, take) => {
  let rest = Buffer.alloc(0)
  socket.on('data', (chunk) => {
    rest = Buffer.concat([rest, chunk])
    while (rest.length >= 2 && rest.length >= 2 + rest.readUInt16BE()) {
      const end = 2 + rest.readUInt16BE()
      take(rest.subarray(0, end))
      rest = rest.subarray(end)
    }
  })
}

/** Stands before BIND, refuses signed queries as a secondary without the key does, and answers one name itself. */
const forgingFor = async (name, answers) => {
  const proxy = createServer((socket) => {
    const server = connect(bind.port, '127.0.0.1').on('error', () => {})
    socket.on('error', () => {}).on('close', () => server.destroy())
    eachMessage(server, (framed) => socket.write(framed))
    eachMessage(socket, (framed) => {
      if (isUpdate(framed)) return void server.write(framed)
      const { id, questions } = packet.streamDecode(framed)
      const reply = (more) => socket.write(packet.streamEncode({ type: 'response', id, questions, ...more }))
      if (isSigned(framed)) reply({ flags: REFUSED })
      else if (questions[0].name === name) reply({ flags: packet.AUTHORITATIVE_ANSWER, answers })
      else server.write(framed)
    })
  })
  await once(proxy.listen(0, '127.0.0.1').unref(), 'listening')
  return { ...bind.update, server: `127.0.0.1:${proxy.address().port}` }
}

test('an unsigned DNAME cannot turn a deletion onto another name', async () => {
  const { id, name } = entry(`x.forged.${ZONE}`)
  const forged = await forgingFor(name, [
    { type: 'DNAME', name: `_saip.forged.${ZONE}`, data: ZONE },
    { type: 'CNAME', name, data: `www.${ZONE}` },
  ])
  await failsWith('SAIP_UPDATE_REFUSED', () => revoke([id], forged), /DNAME.*not signed/)
  assert.equal(await client(bind).texts(name), [recordOf(1)])
  assert.is((await lookUpPublished(`www.${ZONE}`, bind.update)).ttl, 300)
})

test('revoking says so when its checks rest on unsigned answers', async () => {
  const { revoked, warnings } = await warned(revoke, [`x.forged.${ZONE}`], await forgingFor('', []))
  assert.is(revoked, 1)
  assert.match(warnings, /refuses signed queries.*wildcard/)
})

test('a look at the other views that fails is reported', async () => {
  const proxy = createServer((socket) => {
    const server = connect(bind.port, '127.0.0.1').on('error', () => {})
    socket.on('error', () => {}).on('close', () => server.destroy())
    server.pipe(socket)
    eachMessage(socket, (framed) => (isSigned(framed) ? server.write(framed) : socket.destroy()))
  })
  await once(proxy.listen(0, '127.0.0.1').unref(), 'listening')
  const guarded = { ...bind.update, server: `127.0.0.1:${proxy.address().port}` }
  await publish([entry(`guarded.mixed.${ZONE}`)], bind.update)
  const { revoked, warnings } = await warned(revoke, [`guarded.mixed.${ZONE}`], guarded)
  assert.is(revoked, 1)
  assert.match(warnings, 'without the TSIG key failed for guarded._saip.mixed')
})

test('a server is a name or an address, and a key given in its place is not shown', async () => {
  assert.equal(['NS1.acme.example.', 'ns1:5353', '192.0.2.53', '::1', '[::1]:54'].map(readServer), [
    { address: 'NS1.acme.example.', port: 53 },
    { address: 'ns1', port: 5353 },
    { address: '192.0.2.53', port: 53 },
    { address: '::1', port: 53 },
    { address: '::1', port: 54 },
  ])
  for (const text of ['', '192.0.2', '192.0.2.256', 'ns1:70000', 'dns://ns1', 'hmac-sha256:a:c2VjcmV0'])
    assert.not.match((await failsWith('SAIP_BAD_OPTION', () => readServer(text))).message, 'c2VjcmV0')
})

test.run()
