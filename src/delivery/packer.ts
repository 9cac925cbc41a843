// Decides how messages travel, and notes that on disk before they first do. A receiver knows a message
// by its id, so one that may have been stored must never come again in another batch.

import { MAX_BATCH, MAX_BATCH_BYTES, type Parcel, packParcel } from './parcel.js'
import type { Frame } from './queue/frames.js'
import type { Notes, OutboxState } from './queue/state.js'

/** How many messages one synced note covers, when they are sent alone. */
const ALONE_AHEAD = 256
/** The most notes of messages that were sent before their turn with no answer. */
const MAX_UNANSWERED = 64
/** After so many deliveries, a batch tries twice the size that was last refused. */
const GROW_AFTER = 32

/** The first message as it may have been sent before, if there is a note of that. */
export const packAsNoted = (frames: Frame[], { batch, ahead }: OutboxState): Parcel | undefined => {
  const { number } = frames[0] as Frame
  if (batch && number < batch.end) {
    const parcel = packParcel(frames, { most: MAX_BATCH, end: batch.end })
    // Under the id of the whole, a part that lost its other lines to damage could be taken for a copy.
    return parcel.end === batch.end ? { ...parcel, id: batch.id } : parcel
  }
  const sent = ahead.find((note) => note.number === number)
  return sent && packParcel(frames, { most: sent.batched ? 1 : 0 })
}

export class Packer {
  readonly #notes: Notes
  readonly #most: number
  /** What the notes' `aloneUntil` needs to be, without the part that is only reserved. */
  #aloneUntil: number
  /** The end of a refused batch. Up to there batches are halved, to find the message at fault. */
  #refusedUntil = 0
  #bytes = MAX_BATCH_BYTES
  #deliveries = 0

  constructor(notes: Notes, batch: number) {
    this.#notes = notes
    this.#most = Math.min(batch, MAX_BATCH)
    this.#aloneUntil = notes.state.aloneUntil
  }

  /** The parcels to send next: one batch, or up to `window` single messages of at most `largest` bytes. */
  async next(frames: Frame[], window: number, largest: number): Promise<Parcel[]> {
    const { state } = this.#notes
    const first = packAsNoted(frames, state) ?? this.#pack(frames)
    if (first.batched) {
      const isNew = state.batch?.id !== first.id
      state.batch = { end: first.end, id: first.id }
      if (isNew) await this.#notes.save(true)
      return [first]
    }
    const flight = [first]
    for (const frame of this.#most || first.body.length > largest ? [] : frames.slice(1, window)) {
      const parcel = packParcel([frame], { most: 0 })
      const isNoted = state.ahead.some(({ number }) => number === frame.number)
      if (isNoted || parcel.first !== first.first + flight.length || parcel.body.length > largest) break
      flight.push(parcel)
    }
    await this.#noteAlone(first.first + flight.length)
    return flight
  }

  /** A later message in the same form as the head, since the form may be what the receiver refuses. */
  async witness(frame: Frame, head: Parcel): Promise<{ parcel: Parcel; takeBack(): void }> {
    const { state } = this.#notes
    const { number } = frame
    const sent = state.ahead.find((note) => note.number === number)
    const parcel = packParcel([frame], {
      most: (sent?.batched ?? (head.batched && number >= this.#aloneUntil)) ? 1 : 0,
    })
    if (sent) return { parcel, takeBack() {} }
    const note = { number, batched: parcel.batched }
    const oldest = state.ahead.filter(({ delivered }) => !delivered).at(-MAX_UNANSWERED)
    state.ahead = [...state.ahead.filter((other) => other !== oldest), note]
    await this.#notes.save(true)
    return {
      parcel,
      /** For when it is known not to have been stored. */
      takeBack() {
        state.ahead = state.ahead.filter((other) => other !== note)
      },
    }
  }

  /** Whether trying this message would push out the note of another, which could then come again in a batch. */
  wouldForget({ number }: Frame): boolean {
    const { ahead } = this.#notes.state
    const isFull = ahead.filter(({ delivered }) => !delivered).length >= MAX_UNANSWERED
    return this.#most > 0 && isFull && !ahead.some((note) => note.number === number)
  }

  /** A batch was refused, and its messages go again in smaller ones. */
  split({ end, body }: Parcel, tooLarge: boolean): void {
    this.#notes.state.batch = undefined
    this.#deliveries = 0
    if (tooLarge) this.#bytes = Math.min(this.#bytes, body.length >> 1)
    else this.#refusedUntil = end
  }

  delivered(): void {
    if (++this.#deliveries % GROW_AFTER === 0) this.#bytes = Math.min(2 * this.#bytes, MAX_BATCH_BYTES)
  }

  /** The message at fault is out of the way, so batches can be whole again. */
  culpritFound(): void {
    this.#refusedUntil = 0
    this.#bytes = MAX_BATCH_BYTES
  }

  stop(): void {
    this.#notes.state.aloneUntil = this.#aloneUntil
  }

  #pack(frames: Frame[]): Parcel {
    const { number } = frames[0] as Frame
    const half = number < this.#refusedUntil ? Math.ceil((this.#refusedUntil - number) / 2) : Infinity
    return packParcel(frames, {
      most: number < this.#aloneUntil ? 0 : Math.min(this.#most, half),
      end: Math.min(...this.#notes.state.ahead.map((note) => note.number)),
      bytes: this.#bytes,
    })
  }

  async #noteAlone(end: number): Promise<void> {
    const { state } = this.#notes
    this.#aloneUntil = Math.max(this.#aloneUntil, end)
    if (state.aloneUntil >= end) return
    state.aloneUntil = end + (this.#most ? 0 : ALONE_AHEAD)
    await this.#notes.save(true)
  }
}
