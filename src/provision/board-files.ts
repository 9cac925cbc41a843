import { randomBytes } from 'node:crypto'
import type { BoardIdentity } from '../core/board-identity.js'
import { toBase64, toBase64url } from '../core/bytes.js'
import { claimsOf } from '../core/claims.js'
import { pathRules, readRate } from '../core/intent.js'
import { badRecord, readRecord } from '../core/record-read.js'
import { nodePlatform } from '../crypto/node-platform.js'

/** A new board's count of boots: "n,n", and blank room for a mark at each boot. */
export const BOOT_COUNTS = {
  'saip.n0': Buffer.concat([Buffer.from('1,1'), Buffer.alloc(1021, 0xff)]),
  'saip.n1': '1,1',
}

export interface BoardOptions {
  receivers?: Uint8Array[]
  /** Without one, the console stays open. */
  password?: string
}

/** As long as Espruino takes. */
export const newPassword = (): string => randomBytes(15).toString('base64url')

/** The text of `saip.id`, with a new secret each time. It is ASCII, which every build of Espruino reads alike. */
export const boardIdentityText = (
  id: string,
  txt: string,
  seed?: Uint8Array,
  { receivers, password }: BoardOptions = {},
): string => {
  const { pk, macType, intent = {} } = readRecord(txt) ?? badRecord('it has no v=saip1')
  const claims = claimsOf(id, txt, nodePlatform.sha256)
  const rate = readRate(intent.rate ?? '')
  const identity: BoardIdentity = {
    version: 1,
    ...claims,
    macPrefix: claims.macPrefix && toBase64(claims.macPrefix),
    pk: toBase64url(pk),
    real: claims.mac && macType === 'real' ? true : undefined,
    ...pathRules(intent),
    rate: rate?.count,
    per: rate?.seconds,
    secret: toBase64(randomBytes(32)),
    seed: seed && toBase64(seed),
    receivers: receivers?.length ? toBase64(Buffer.concat(receivers)) : undefined,
    password,
  }
  return JSON.stringify(identity).replace(/[^ -~]/g, (char) => `\\u00${char.charCodeAt(0).toString(16)}`)
}
