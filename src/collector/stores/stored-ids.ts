/**
 * Which messages have been stored. Under its limit it forgets none. At its limit each device keeps
 * its latest, since those are the ones that it may send again, however long it has been away.
 */
export class StoredIds {
  readonly #limit: number
  /** With the device that was heard last at the end. */
  readonly #byDevice = new Map<string, Map<string, string>>()
  #heardLast: Map<string, string> | undefined
  #size = 0

  constructor(limit: number) {
    this.#limit = limit
  }

  has(id: string, message: string): boolean {
    return !!this.#byDevice.get(id)?.has(message)
  }

  /** What was noted with it. */
  noteOf(id: string, message: string): string | undefined {
    return this.#byDevice.get(id)?.get(message)
  }

  add(id: string, message: string, note = ''): void {
    const messages = this.#byDevice.get(id) ?? new Map()
    this.#size -= messages.size
    // Copies, since a slice of a header would keep the whole of it in memory.
    messages.set(Buffer.from(message).toString(), note && Buffer.from(note).toString())
    this.#size += messages.size
    if (messages !== this.#heardLast) {
      this.#byDevice.delete(id)
      this.#byDevice.set(Buffer.from(id).toString(), messages)
      this.#heardLast = messages
    }
    if (this.#size > this.#limit) this.#trim()
  }

  /** To half the limit, so that it is rare. */
  #trim(): void {
    const half = Math.ceil(this.#limit / 2)
    const share = Math.max(1, Math.floor(half / this.#byDevice.size))
    this.#size = 0
    for (const [id, messages] of this.#byDevice) {
      if (this.#byDevice.size > half) this.#byDevice.delete(id)
      else {
        if (messages.size > share) this.#byDevice.set(id, new Map([...messages].slice(-share)))
        this.#size += Math.min(messages.size, share)
      }
    }
  }
}
