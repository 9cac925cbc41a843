// Frames, receipts and the outbox in Duktape, with a receiver in this process.
import { receiptIssuer } from 'saip-agent/verify'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { readFrame } from '../../../dist/core/frame.js'
import { draftReceipt, writeReceipt } from '../../../dist/core/receipt.js'
import { FRAME_LINE, RECEIPT_LINE, readLine, writeLine } from '../../../dist/core/serial-line.js'
import { boardIdentityText } from '../../../dist/provision/board-files.js'
import { b64, hex, sha256 } from '../../support/basics.js'
import { duktapeBoard, exported } from '../../support/boards.js'
import { AUDIENCE, ed25519Key, ID, recordOf, verifierFor } from '../../support/device.js'
import { enrol } from '../../support/enrolled.js'
import { frameVectors } from '../../support/receipts.js'

const T = 1_790_000_000
const [seed, receiverSeed] = [sha256('seed'), sha256('receiver')]
const record = recordOf(ed25519Key(seed))
const { 'puck.js': puck, ...shipped } = await exported('--bluetooth', '--dir', (await enrol()).dir)
const FILES = {
  ...shipped,
  'saip.id': boardIdentityText(ID, record, seed, { receivers: [ed25519Key(receiverSeed).publicKey] }),
}

/** A Puck.js in 1970, whose Bluetooth gets a reply, in pieces, to each line. */
const PUCK = `
  process.env = { BOARD: 'PUCKJS', MODULES: 'Flash,Storage' };
  setTime(0);
  isRestless = false;
  var isConnected = true, onData;
  global.NRF = { getSecurityStatus: function () { return { connected: isConnected } } };
  global.Bluetooth = {
    on: function (event, listener) { onData = listener },
    write: function (line) { print(line.trim()); var reply = readLine(); setTimeout(onData, 5, 'noise' + reply.substr(0, 50)); setTimeout(onData, 6, reply.substr(50)) },
  };`
const RELAY = `${PUCK} var agent = require('saip').open(), errors = [];
  var send = require('saip.frames').relay(agent, Bluetooth, { audience: '${AUDIENCE}', path: '/telemetry/submit' });
  function openOutbox(options) { return require('saip.outbox').open(agent, send, options || { onError: function (error) { errors.push(error.code) } }) }`

/** `stored` has each message's body, by its id. */
const receiver = (key = receiverSeed) => {
  const stored = new Map()
  const answer = async (line) => {
    const frame = readLine(FRAME_LINE, line).bytes
    const now = () => 1000 * Math.max(T, readFrame(frame).ts)
    const verdict = await verifierFor(record, { now }).verify({
      method: 'POST',
      path: '/telemetry/submit',
      headers: {},
      frame,
    })
    const issuer = await receiptIssuer({ key, now })
    if (verdict.class === 3)
      stored.set(verdict.message, Buffer.from(readFrame(frame).body).toString('latin1'))
    return writeLine(RECEIPT_LINE, (await issuer[verdict.class === 3 ? 'accept' : 'reject'](verdict)).bytes)
  }
  return { answer, stored, bodies: () => [...stored.values()] }
}

const nobody = () => ''

test('it gives the frames of the vectors, and judges their receipts', async () => {
  const { id, audience, path, ts, ...all } = frameVectors
  const drawn = [...hex(all.rollingSeedHex), ...b64(all.message + all.attempt)]
  for (const v of all.frames) {
    const identity = boardIdentityText(id, v.record, hex(all.masterSeedHex), {
      receivers: [b64(all.receiverKey)],
    })
    const receipts = v === all.frames[0] ? all.receipts.filter(({ header }) => header === v.header) : []
    const [frame, ...heard] = await (await duktapeBoard({ ...shipped, 'saip.id': identity })).boot(`${PUCK}
      setTime(${ts}); fixDraw(new Uint8Array([${drawn}]));
      var agent = require('saip').open({ mode: '${v.rolling ? 'rolling' : 'direct'}' });
      say(btoa(require('saip.frames').frame(agent, { audience: '${audience}', path: '${path}', body: new Uint8Array([${[...hex(v.bodyHex)]}]) })));
      ${receipts.map(({ receiptHex }) => `say(require('saip.receipts').read(agent, new Uint8Array([${[...hex(receiptHex)]}])));`).join('')}`)
    assert.is(b64(frame).toString('hex'), v.frameHex)
    if (v === all.frames[0]) assert.ok(receipts.length >= 6)
    assert.equal(
      heard,
      receipts.map(
        ({ expect }) => expect && { accepted: expect.accepted, reason: expect.reason, time: expect.time },
      ),
    )
  }
})

test('the Puck.js example takes the console off Bluetooth, learns the time, and delivers', async () => {
  const { answer, bodies } = receiver()
  const script = `${PUCK} E.getTemperature = function () { return 21.5 }; function setInterval() {}; ${puck}; pass(1000); say(E.console); say(outbox.waiting())`
  assert.equal(await (await duktapeBoard(FILES)).boot(script, answer), [[null, { force: true }], 0])
  assert.equal(bodies(), ['{"celsius":21.5}'])
})

test("a message outlasts silence, a stranger's receipt, an unsigned one and reboots, under one id", async () => {
  const board = await duktapeBoard(FILES)
  const unsigned = (line) =>
    writeLine(
      RECEIPT_LINE,
      writeReceipt(draftReceipt(readFrame(readLine(FRAME_LINE, line).bytes), 'stored', T)),
    )
  const [message] = await board.boot(`${RELAY} say(openOutbox().put(new Uint8Array([0, 255, 255])))`)
  for (const answer of [nobody, receiver(sha256('stranger')).answer, unsigned]) {
    const said = await board.boot(
      `${RELAY} var outbox = openOutbox(); pass(30000); say(outbox.waiting()); say(errors)`,
      answer,
    )
    assert.equal(said, [1, ['SAIP_NO_RECEIPT', 'SAIP_NO_RECEIPT']])
  }
  const { answer, stored } = receiver()
  assert.equal(
    await board.boot(`${RELAY} var outbox = openOutbox(); pass(1000); say(outbox.waiting())`, answer),
    [0],
  )
  assert.equal([...stored], [[message, '\0\xff\xff']])
})

test('with nobody connected it signs nothing, and goes on once somebody is', async () => {
  const { answer, bodies } = receiver()
  const said = await (await duktapeBoard(FILES)).boot(
    `${RELAY} isConnected = false; openOutbox().put('one'); pass(3600000); say(agent._.latest); say(errors.length); isConnected = true; pass(61000)`,
    answer,
  )
  assert.is(said[0], null)
  assert.ok(said[1] >= 60 && said[1] <= 85, `${said[1]} tries in an hour`)
  assert.equal(bodies(), ['one'])
})

test('a full outbox refuses and keeps all, lap after lap, in a file, in one page or in free pages', async () => {
  for (const [options, least] of [
    ['{}', 7],
    ['{ pages: 1 }', 7],
    ["{ flash: require('Flash').getFree()[0] }", 21],
  ]) {
    const [board, { answer, bodies }, kept] = [await duktapeBoard(FILES), receiver(), []]
    for (let lap = 0; lap < 2; lap++) {
      const [count, full, large] = await board.boot(`${RELAY} var outbox = openOutbox(${options}), n = 0;
        var code = attempt(function () { for (;; n++) outbox.put('${lap} ' + n + ' ' + 'x'.repeat(500)) });
        say(n); say(code); memory.free = 9999; say(attempt(function () { outbox.put('x'.repeat(4096)) }))`)
      assert.ok(count >= least, `${count} with ${options}`)
      assert.equal([full, large], ['SAIP_OUTBOX_FULL', 'SAIP_TOO_LARGE'])
      kept.push(...Array.from({ length: count }, (_, n) => `${lap} ${n} ${'x'.repeat(500)}`))
      assert.equal(
        await board.boot(`${RELAY} openOutbox(${options}); pass(9000); say(FILES['@compacted'])`, answer),
        [null],
      )
    }
    assert.equal(bodies(), kept)
  }
})

test('with the power cut at every write and erase, nothing acknowledged is lost or changed', async () => {
  const [lives, faults] = await (await duktapeBoard(FILES)).boot(`${PUCK}
    var agent = require('saip').open(), write = changeFlash, lives = 0, faults = [];
    PAGE = 256;
    var options = { flash: { addr: FLASH_AT + STORAGE_BYTES, length: 2 * PAGE } };
    function bodyOf(n) { return n + ' ' + textOf(bytesOf({ data: n % 2 ? 255 : 0, count: n * 7 % 40 })) }
    function live(cutAt, leaving) {
      var changes = 0, isOff = false, next = 0, acknowledged = [], stored = {};
      write(STORAGE_BYTES, blank(2 * PAGE));
      changeFlash = function (at, bytes) {
        if (isOff) throw 'off';
        isOff = ++changes === cutAt;
        write(at, bytes.map(function (byte, i) { return isOff ? leaving(byte, flashBytes[at + i], i < bytes.length / 2) : byte }));
        if (isOff) throw 'off';
      };
      function take(body, given, done) {
        if (stored[given.message] && stored[given.message] !== body) faults.push('an id twice');
        stored[given.message] = body;
        done(null, { receipt: { accepted: true } })
      }
      for (var boots = 0; boots < 2; boots++) {
        timers = []; isOff = false;
        var outbox = require('saip.outbox').open(agent, take, options);
        while (next < 14 && !isOff) {
          var body = bodyOf(next++);
          if (attempt(function () { outbox.put(body) }) === undefined) acknowledged.push(body);
          if (next % 3 === 0 && !isOff) pass(1);
        }
        if (!isOff) pass(1);
      }
      var bodies = Object.keys(stored).map(function (id) { return stored[id] });
      acknowledged.forEach(function (body) { if (bodies.indexOf(body) < 0) faults.push('lost at ' + cutAt) });
      bodies.forEach(function (body, i) { if (body !== bodyOf(parseInt(body)) || bodies.indexOf(body) !== i) faults.push('changed at ' + cutAt) });
      if (acknowledged.length < 12) faults.push('refused at ' + cutAt);
      lives++;
      return changes
    }
    for (var cutAt = live(0); cutAt; cutAt--) [
      function (byte, was) { return was },
      function (byte) { return byte },
      function (byte, was, isEarly) { return isEarly ? byte : was },
      function (byte, was) { return byte & 15 | was & 240 },
    ].forEach(function (leaving) { live(cutAt, leaving) });
    say(lives); say(faults)`)
  assert.equal(faults, [])
  assert.ok(lives > 120, `${lives}`)
})

test('a compaction that moves its file loses nothing, and it goes on taking messages', async () => {
  const { answer, bodies } = receiver()
  await (await duktapeBoard(FILES)).boot(
    `${RELAY} var outbox = openOutbox(), file = FILES['saip.out'], n = 0;
    function put(count) { while (count--) outbox.put(n++ + ' '.repeat(500)) }
    put(7);
    flashBytes.set(bytesOf(flashBytes.subarray(file.at, file.at + file.size)), file.at -= 1004);
    for (var laps = 0; laps < 3; laps++) { pass(9000); put(3); pass(9000); put(3) }
    pass(9000)`,
    answer,
  )
  assert.equal(bodies().map(Number), [...Array(25).keys()])
})

test('it goes on after memory was short or the port threw, and two agents share no id', async () => {
  const { answer, bodies } = receiver()
  const said = await (await duktapeBoard(FILES)).boot(
    `${RELAY} var outbox = openOutbox(), write = Bluetooth.write;
    say(require('saip').open()._.newMessage() === require('saip').open()._.newMessage());
    outbox.put('one'); pass(1); memory.free = 100; pass(100); memory.free = 2000;
    Bluetooth.write = function () { throw { code: 'port' } }; pass(6000); Bluetooth.write = write; pass(60000);
    say(errors); say(timers.length); say(require('Storage').getFree() > 1024)`,
    answer,
  )
  assert.equal(said, [false, ['SAIP_NO_MEMORY', 'port'], 0, true])
  assert.equal(bodies(), ['one'])
})

test('a message can be read and given up; no room, and a later format, are named', async () => {
  const board = await duktapeBoard(FILES)
  const said = await board.boot(`${RELAY} var outbox = openOutbox(); outbox.put('bad'); outbox.put('good');
    say(outbox.peek()); outbox.discard(); say(outbox.peek()); say(outbox.waiting())`)
  assert.equal(said, ['bad', 'good', 1])
  const recordOfVersion = (version) => {
    const rest = Buffer.concat([
      Buffer.from([81, version, 0, 2, 0, 0, 0, 7]),
      Buffer.from('A'.repeat(16)),
      Buffer.from('hi'),
    ])
    return `flashBytes.set([${[...sha256(rest).subarray(0, 8), ...rest, 0, 0]}], STORAGE_BYTES + 4);`
  }
  const peek =
    "say(attempt(function () { return openOutbox({ flash: require('Flash').getFree()[0] }).peek() }));"
  const noRoom =
    "require('Storage').erase('saip.out'); say(attempt(function () { openOutbox() })); say(attempt(function () { openOutbox({ flash: { addr: FLASH_AT + STORAGE_BYTES + 2, length: 9000 } }) }))"
  assert.equal(await board.boot(RELAY + recordOfVersion(1) + peek + recordOfVersion(2) + peek + noRoom), [
    'hi',
    'SAIP_NEWER_FORMAT',
    'SAIP_BAD_OPTION',
    'SAIP_BAD_OPTION',
  ])
})

test.run()
