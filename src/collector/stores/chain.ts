// The chain of one collector's receipts. Two receipts must never name the same one before them, so where it
// cannot be sure what it last wrote, it starts a new chain.

import { randomBytes } from 'node:crypto'
import { closeSync, constants, fdatasyncSync, openSync, readFileSync, writeSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { readHeader } from '../../core/header-read.js'
import { type Link, type Subject, UNCHAINED } from '../../core/receipt.js'
import { hashText } from '../../crypto/hash.js'
import { nodeBackend } from '../../crypto/node.js'
import { receiptChecker } from '../../crypto/receiver-keys.js'
import { fileError } from '../../system/errors.js'
import type { Issuer } from '../../verify/receipts.js'
import { type Entry, receiptIn } from '../entry.js'
import type { WriteWatcher } from './line-log.js'

/** The note's one line is always this long, so that writing it again needs no room on the disk. */
const NOTE_BYTES = 256
const CLOSED = 'closed'

const newChain = (): Link => ({ ...UNCHAINED, chain: randomBytes(8).toString('hex') })

const readOrEmpty = (path: string): string => {
  try {
    return readFileSync(path, 'latin1')
  } catch {
    return ''
  }
}

/** What was written and not synced outlasts a kill, but not the machine. So it holds only in the boot that wrote it. */
const thisBoot = (): string => readOrEmpty('/proc/sys/kernel/random/boot_id').trim()

/** Hidden, so that a pattern for the log and its rotations does not take it in. */
const notePathOf = (log: string): string => join(dirname(log), `.${basename(log)}.chain`)

const readNote = (path: string): (Link & { holds: boolean }) | undefined => {
  try {
    const { version, chain, previous, during } = JSON.parse(readOrEmpty(path))
    if (version !== 1 || !/^[\da-f]{16}$/.test(chain) || !/^[\da-f]{64}$/.test(previous)) return undefined
    return { chain, previous, holds: during === CLOSED || (!!during && during === thisBoot()) }
  } catch {
    return undefined
  }
}

/** Whether the note alone says where the chain of this log ends. */
export const isChainNoted = (log: string): boolean => !!readNote(notePathOf(log))?.holds

/** The place after a line's receipt, if it is one of ours. */
const linkAfter = (entry: Entry, issuer: Issuer): Link | undefined => {
  try {
    const [receipt, subject] = [
      receiptIn(entry),
      { ...readHeader(entry.header), method: entry.method, path: entry.path },
    ]
    const signed =
      receipt && receiptChecker(issuer.publicKey as string, nodeBackend(), hashText)(subject, receipt)
    return signed && receipt.chain !== UNCHAINED.chain
      ? { chain: receipt.chain, previous: signed.hash }
      : undefined
  } catch {
    return undefined
  }
}

/** The note comes first: it outlasts any rotation, and a log whose end was cut off must not be carried on as if it were whole. */
const whereToGoOn = (notePath: string, last: Entry | undefined, issuer: Issuer): Link => {
  const note = readNote(notePath)
  if (note?.holds) return { chain: note.chain, previous: note.previous }
  const link = last && linkAfter(last, issuer)
  return link && (!note || note.chain === link.chain) ? link : newChain()
}

export class Chain implements WriteWatcher {
  readonly #issuer: Issuer
  readonly #boot = thisBoot()
  #note: number | undefined
  #written: Link
  #next: Link

  /** `log` is the file's path, which the caller has locked. `last` is its last line that has a receipt. */
  constructor(issuer: Issuer, log: string, last: Entry | undefined) {
    this.#issuer = issuer
    this.#written = this.#next = whereToGoOn(notePathOf(log), last, issuer)
    try {
      this.#note = openSync(notePathOf(log), constants.O_RDWR | constants.O_CREAT, 0o640)
      this.#save(this.#boot)
      fdatasyncSync(this.#note)
    } catch (error) {
      throw fileError(error, `keep the chain's end in ${notePathOf(log)}`)
    }
  }

  /** The next receipt. Call it only between `begin` and `end`, and one at a time. */
  async extend(subject: Subject, reason: string): Promise<{ bytes: Uint8Array; time: number }> {
    const receipt = await this.#issuer.sign(subject, reason, this.#next)
    this.#next = { chain: this.#next.chain, previous: receipt.hash }
    return receipt
  }

  /** A collector that dies during the write leaves a note that does not hold, and the log then says where the chain ends. */
  begin(): void {
    this.#save('')
  }

  end(outcome: 'written' | 'undone' | 'unknown'): void {
    if (outcome !== 'undone') this.#written = outcome === 'written' ? this.#next : newChain()
    this.#next = this.#written
    try {
      this.#save(this.#boot)
    } catch {
      // The note from `begin` stays, which is safe.
    }
  }

  close(): void {
    if (this.#note === undefined) return
    try {
      this.#save(CLOSED)
      fdatasyncSync(this.#note)
    } finally {
      closeSync(this.#note)
      this.#note = undefined
    }
  }

  #save(during: string): void {
    const text = JSON.stringify({ version: 1, ...this.#written, during })
    if (this.#note !== undefined) writeSync(this.#note, `${text.padEnd(NOTE_BYTES - 1)}\n`, 0)
  }
}
