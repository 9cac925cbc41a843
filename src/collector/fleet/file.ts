// Keeps the fleet in a file. Nothing that goes wrong with that file stops the collector.

import { createReadStream } from 'node:fs'
import { readdir, rename, rm, stat } from 'node:fs/promises'
import { basename, dirname, join } from 'node:path'
import { replaceFile } from '../../system/durable.js'
import { codeOf, fileError, isSaipError } from '../../system/errors.js'
import { linesOf } from '../../system/lines.js'
import type { Device } from './device.js'
import { type Fleet, unixNow } from './fleet.js'
import { type Head, readHead, readLine, writeFleet } from './format.js'

const MAX_LINE = 65536
const LEAST_PAUSE_MS = 30_000
/** So a large fleet is written less often: 100,000 devices every five minutes. */
const PAUSE_MS_A_DEVICE = 3

type Found = 'whole' | 'damaged' | 'foreign'

const restore = async (fleet: Fleet, path: string): Promise<Found> => {
  if (!(await stat(path)).isFile()) return 'foreign'
  const devices: Device[] = []
  let head: Head | undefined
  let found: Found = 'whole'
  try {
    for await (const { bytes } of linesOf(createReadStream(path), MAX_LINE)) {
      if (!head) {
        const first = readHead(bytes)
        if (typeof first === 'string') return first
        head = first
        continue
      }
      const line = readLine(bytes)
      if (!line) found = 'damaged'
      else if ('id' in line) devices.push(line)
      else fleet.traffic.add(line)
    }
  } catch (error) {
    if (!isSaipError(error)) throw error
    found = 'damaged'
  }
  if (head) {
    const downtime = Math.max(0, unixNow() - head.saved)
    for (const device of devices) device.unwatched += downtime
    fleet.since = head.since
    fleet.dropped = head.dropped
    fleet.restore(devices)
  }
  return found
}

/** What a kill in the middle of a write left behind. */
const removeLeftovers = async (path: string): Promise<void> => {
  for (const name of await readdir(dirname(path)))
    if (/^(.*)\.[0-9a-f]{12}\.tmp$/.exec(name)?.[1] === basename(path)) await rm(join(dirname(path), name))
}

export class FleetFile {
  /** Why the fleet is not being saved, if it is not. */
  problem: string | undefined
  #mayWrite = true
  #timer: NodeJS.Timeout | undefined
  #work: Promise<void> = Promise.resolve()

  constructor(
    readonly fleet: Fleet,
    readonly path: string,
    readonly onError?: (message: string) => void,
  ) {}

  async load(): Promise<void> {
    const { path } = this
    try {
      const found = await restore(this.fleet, path)
      if (found === 'foreign')
        this.#leaveAlone(
          `${path} is not a fleet file of this version. Move it, or choose another --fleet-file`,
        )
      if (found === 'damaged') {
        await rename(path, `${path}.damaged`)
        this.onError?.(
          `${path} is damaged, and was moved to ${path}.damaged. The fleet page has what could be read`,
        )
      }
    } catch (error) {
      if (codeOf(error) !== 'ENOENT') this.#leaveAlone(fileError(error, `read ${path}`).message)
    }
  }

  startSaving(): void {
    if (!this.#mayWrite) return
    this.#work = removeLeftovers(this.path).catch(() => {})
    this.#saveLater()
  }

  async close(): Promise<void> {
    if (!this.#timer) return this.#work
    clearTimeout(this.#timer)
    this.#timer = undefined
    await this.#save()
  }

  #leaveAlone(why: string): void {
    this.#mayWrite = false
    this.#report(why)
  }

  #report(problem: string): void {
    if (problem !== this.problem)
      this.onError?.(`The fleet page's list will not outlast a restart. ${problem}`)
    this.problem = problem
  }

  #saveLater(): void {
    const pause = Math.max(LEAST_PAUSE_MS, PAUSE_MS_A_DEVICE * this.fleet.size)
    this.#timer = setTimeout(async () => {
      await this.#save()
      if (this.#timer) this.#saveLater()
    }, pause).unref()
  }

  /** After any write that is under way. */
  #save(): Promise<void> {
    this.#work = this.#work.then(async () => {
      try {
        await replaceFile(this.path, writeFleet(this.fleet))
        this.problem = undefined
      } catch (error) {
        this.#report(fileError(error, `write ${this.path}`).message)
      }
    })
    return this.#work
  }
}
