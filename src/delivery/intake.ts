import { codeOf, fileError } from '../system/errors.js'
import type { OpenFolder } from './queue/folder.js'
import { type InboxFile, listInbox, takeInbox, waitingIn } from './queue/inbox.js'
import type { Settings } from './settings.js'
import { unmet } from './terms.js'

/** Takes what other processes leave in the inbox, for the one that delivers. */
export class Intake {
  /** Why the last try failed, if it did. */
  failure: Error | undefined
  readonly #folder: OpenFolder
  readonly #settings: Settings
  /** What was there at the start is a backlog like any other, whatever its terms. */
  #backlog: Set<string> | undefined
  #files: InboxFile[] = []
  #taking: Promise<void> | undefined
  #lastWarning = ''
  #hasWarnedOfTerms = false

  constructor(folder: OpenFolder, settings: Settings) {
    this.#folder = folder
    this.#settings = settings
  }

  /** How many messages were still to be taken after the last try. */
  get waiting(): number {
    return waitingIn(this.#files, this.#folder.notes.state)
  }

  get idle(): Promise<void> | undefined {
    return this.#taking
  }

  take(): Promise<void> {
    this.#taking ??= this.#takeAll().finally(() => {
      this.#taking = undefined
    })
    return this.#taking
  }

  async #takeAll(): Promise<void> {
    const { dir } = this.#settings
    const { queue, notes } = this.#folder
    try {
      const files = await this.#list()
      try {
        await takeInbox(dir, files, queue, notes)
      } finally {
        const left = files.length ? await this.#list() : []
        this.#files = left.filter(({ name }) => files.some((file) => file.name === name))
      }
      this.failure = undefined
    } catch (error) {
      this.failure = fileError(error, `take what other processes left in ${dir}`)
      if (codeOf(error) !== 'SAIP_CLOSED') this.#warn(this.failure.message)
    }
  }

  async #list(): Promise<InboxFile[]> {
    const { dir, terms } = this.#settings
    const files = await listInbox(dir)
    this.#backlog ??= new Set(files.map(({ name }) => name))
    const lacking = (file: InboxFile): string[] =>
      this.#backlog?.has(file.name) ? [] : unmet(file.terms, terms.offered)
    const names = new Set(files.flatMap(lacking))
    if (names.size && !this.#hasWarnedOfTerms)
      this.#settings.onWarning(
        `Another process left messages in ${dir} with other settings (${[...names].join(', ')}). They wait for the next process that opens it`,
      )
    this.#hasWarnedOfTerms = names.size > 0
    return files.filter((file) => !lacking(file).length)
  }

  #warn(message: string): void {
    if (message !== this.#lastWarning) this.#settings.onWarning(message)
    this.#lastWarning = message
  }
}
