import { messageOf } from '../../system/errors.js'
import type { Admission, Admitted, Store } from '../../verify/state/state.js'
import type { KeptStanding, KeptStandings, MessageStore } from './store.js'

const RETRY_MS = 1000
/** The longest that a start or a request waits for the place where sanctions are kept. The work goes on behind it. */
const PATIENCE_MS = 3000
const SAVES_AT_ONCE = 64

export interface LastingState extends Store {
  /** Makes a last try at what is not saved, and ends the retries. Call it before the store closes. */
  settle?(): Promise<void>
}

const waitPatiently = (work: Promise<void>): Promise<void> =>
  new Promise((resolve) => {
    const timer = setTimeout(resolve, PATIENCE_MS)
    work.finally(() => {
      clearTimeout(timer)
      resolve()
    })
  })

/** Memory decides, and every change of a sanction is copied to where it is kept. */
class KeptState implements LastingState {
  readonly #memory: Store
  readonly #kept: KeptStandings
  readonly #onError: ((message: string) => void) | undefined
  /** The latest change of each id, until it is durable. `clears` forgets the id, before any new standing. */
  readonly #unsaved = new Map<string, { clears?: boolean; standing?: KeptStanding }>()
  #isLoaded = false
  #isSettled = false
  /** Why the last try failed, if it did. */
  #failure: string | undefined
  #trying: Promise<void> = Promise.resolve()
  #nextTry: Promise<void> | undefined
  #retry: NodeJS.Timeout | undefined

  constructor(memory: Store, kept: KeptStandings, onError: ((message: string) => void) | undefined) {
    this.#memory = memory
    this.#kept = kept
    this.#onError = onError
  }

  admit(admission: Admission): Admitted | Promise<Admitted> {
    this.#checkLoaded()
    return this.#memory.admit(admission)
  }

  /** A sanction that cannot be saved is in force all the same. */
  async swap(
    id: string,
    expected: string | undefined,
    next: KeptStanding,
    now: number,
  ): Promise<string | undefined> {
    this.#checkLoaded()
    const found = await this.#memory.swap(id, expected, next, now)
    if (found !== expected) return found
    this.#unsaved.set(id, { clears: this.#unsaved.get(id)?.clears, standing: next })
    if (!this.#failure) await this.catchUp()
    return found
  }

  standings(): ReturnType<Store['standings']> {
    this.#checkLoaded()
    return this.#memory.standings()
  }

  async clear(id: string): Promise<boolean> {
    this.#checkLoaded()
    if (!(await this.#memory.clear(id)) && !this.#unsaved.has(id)) return false
    const change = { clears: true }
    this.#unsaved.set(id, change)
    await this.catchUp()
    if (this.#unsaved.get(id) !== change) return true
    throw new Error(
      `${id} is cleared, but a restart would bring its sanctions back until that is saved: ${this.#failure ?? 'there is no answer yet'}`,
    )
  }

  ping(): Promise<void> | void {
    this.#checkLoaded()
    return this.#memory.ping()
  }

  async settle(): Promise<void> {
    this.#isSettled = true
    clearTimeout(this.#retry)
    if (this.#unsaved.size) await this.catchUp()
    if (this.#unsaved.size)
      this.#onError?.(`Changes to the sanctions of ${this.#unsaved.size} ids were not saved, and end here`)
  }

  /** Loads if it has not yet, and saves what has changed. One try runs at a time, and callers share the next. */
  catchUp(): Promise<void> {
    if (!this.#nextTry) this.#nextTry = this.#trying = this.#trying.then(() => this.#try())
    return waitPatiently(this.#nextTry)
  }

  #checkLoaded(): void {
    if (this.#isLoaded) return
    throw new Error(`The sanctions are not loaded yet: ${this.#failure ?? 'there is no answer yet'}`)
  }

  async #try(): Promise<void> {
    this.#nextTry = undefined
    clearTimeout(this.#retry)
    try {
      if (!this.#isLoaded) await this.#load()
      await this.#save()
      this.#failure = undefined
    } catch (error) {
      const doing = this.#isLoaded ? 'save' : 'load'
      if (!this.#failure)
        this.#onError?.(`Cannot ${doing} sanctions, and will try again: ${messageOf(error)}`)
      this.#failure = messageOf(error)
      if (!this.#isSettled) this.#retry = setTimeout(() => this.catchUp(), RETRY_MS).unref()
    }
  }

  async #load(): Promise<void> {
    const now = Math.floor(Date.now() / 1000)
    for (const [id, standing] of await this.#kept.load())
      if (standing.until >= now) await this.#memory.swap(id, undefined, standing, now)
    this.#isLoaded = true
  }

  async #save(): Promise<void> {
    const changes = [...this.#unsaved]
    while (changes.length) {
      const saves = changes.splice(0, SAVES_AT_ONCE).map(async ([id, change]) => {
        if (change.clears) await this.#kept.save(id, undefined)
        if (change.standing) await this.#kept.save(id, change.standing)
        if (this.#unsaved.get(id) === change) this.#unsaved.delete(id)
      })
      // All must have ended before a retry, or an old change could land after a newer one.
      for (const result of await Promise.allSettled(saves))
        if (result.status === 'rejected') throw result.reason
    }
  }
}

/** One process's state, with its sanctions kept beside the messages. Redis keeps its own. */
export const lastingState = async (
  state: Store,
  { standings }: Pick<MessageStore, 'standings'>,
  onError?: (message: string) => void,
): Promise<LastingState> => {
  if (state.messages || !standings) return state
  const lasting = new KeptState(state, standings, onError)
  await lasting.catchUp()
  return lasting
}
