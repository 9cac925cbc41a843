import { expandFrame, readHeader, writeFrame } from 'saip-agent'
import { signFrame } from 'saip-agent/portable'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { Attempts } from '../dist/agent/attempts.js'
import { makeSigner } from '../dist/agent/signer.js'
import { readReceipt, signedText } from '../dist/core/receipt.js'
import { chooseBackend } from '../dist/crypto/choose.js'
import { hashText } from '../dist/crypto/hash.js'
import { receiptChecker } from '../dist/crypto/receiver-keys.js'
import { Issuer } from '../dist/verify/receipts.js'
import { BACKENDS, b64, failsWith, hex, includes, sha256 } from './support/basics.js'
import { verifierFor } from './support/device.js'
import { frameVectors as all } from './support/receipts.js'

const { id, audience, method, path } = all
const now = () => 1000 * all.ts
const verify = (record, frame) => verifierFor(record, { now }).verify({ method, path, headers: {}, frame })

for (const v of all.frames) {
  test(`the frame "${v.name}" is written, expanded and verified`, async () => {
    const [frame, body] = [hex(v.frameHex), hex(v.bodyHex)]
    assert.is(Buffer.from(writeFrame(v.header, body, sha256)).toString('hex'), v.frameHex)
    assert.equal(expandFrame(frame, ['other.example', audience], sha256), { header: v.header, body })
    includes(await verify(v.record, frame), { class: 3, id, message: all.message })
  })

  test(`the frame "${v.name}" is what an agent signs, on each backend`, async () => {
    for (const name of BACKENDS) {
      const backend = await chooseBackend(name)
      const fixed = {
        ...backend,
        random: () => b64(all.message + all.attempt),
        keyPair: (seed) => backend.keyPair(seed ?? hex(all.rollingSeedHex)),
      }
      const signer = makeSigner(fixed, {
        id,
        record: v.record,
        key: hex(all.masterSeedHex),
        mode: v.rolling ? 'rolling' : 'direct',
        now,
      })
      assert.is(
        Buffer.from(await signFrame(signer, { path, audience, body: hex(v.bodyHex) })).toString('hex'),
        v.frameHex,
      )
    }
  })
}

for (const { name, frameHex, reason } of all.refusedFrames) {
  test(`the frame "${name}" is ${reason}`, async () => {
    await failsWith(`SAIP_${reason.toUpperCase().replace('-', '_')}`, () =>
      expandFrame(hex(frameHex), audience, sha256),
    )
    includes(await verify(all.frames[0].record, hex(frameHex)), { class: 1, reason })
  })
}

for (const v of all.receipts) {
  test(`the receipt "${v.name}" is ${v.expect ? 'believed, and is what a receiver signs' : 'refused'}, on each backend`, async () => {
    for (const backend of BACKENDS) {
      const attempts = new Attempts(receiptChecker(all.receiverKey, await chooseBackend(backend), hashText))
      attempts.add(v.header, method, v.path)
      attempts.hear(hex(v.receiptHex))
      if (!v.expect) {
        assert.is(attempts.answer, undefined)
        continue
      }
      includes(attempts.answer, v.expect)
      const { reason, time, chain, previous } = v.expect
      const subject = { ...readHeader(v.header), method, path: v.path }
      assert.is(signedText(subject, readReceipt(hex(v.receiptHex)), all.receiverKey, hashText), v.signed)
      const issuer = await Issuer.open({ key: hex(all.receiverSeedHex), backend, now: () => 1000 * time })
      const { bytes, hash } = await issuer.sign(subject, reason, { chain, previous })
      assert.equal([Buffer.from(bytes).toString('hex'), hash], [v.receiptHex, v.expect.hash])
    }
  })
}

test.run()
