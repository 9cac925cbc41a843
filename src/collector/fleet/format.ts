// The fleet file: lines of JSON. A head, then a line for each minute of traffic and for each id.

import { isId } from '../../core/id.js'
import { type Device, type Incident, newDevice } from './device.js'
import { type Fleet, unixNow } from './fleet.js'
import type { Minute } from './traffic.js'

const FORMAT = 'saip-fleet'
const VERSION = 1
const LINES_IN_A_WRITE = 500

type Fields = Record<string, unknown>

export interface Head {
  since: number
  saved: number
  dropped: number
}

/** In small pieces, between which requests are served. */
export async function* writeFleet(fleet: Fleet): AsyncGenerator<Buffer> {
  const head = {
    format: FORMAT,
    version: VERSION,
    since: fleet.since,
    saved: unixNow(),
    dropped: fleet.dropped,
  }
  for (const lines of [[head], fleet.traffic.minutes(), fleet.devices()]) {
    for (let start = 0; start < lines.length; start += LINES_IN_A_WRITE) {
      const some = lines.slice(start, start + LINES_IN_A_WRITE)
      yield Buffer.from(some.map((line) => `${JSON.stringify(line)}\n`).join(''))
    }
  }
}

/** An array too, so that a file that holds one is foreign, and not damaged. */
const hasFields = (value: unknown): value is Fields => typeof value === 'object' && value !== null

/** No time, skew or count has more than twelve digits. */
const isNumber = (value: unknown): value is number =>
  Number.isInteger(value) && Math.abs(value as number) < 1e12

const parse = (line: Buffer): Fields | undefined => {
  try {
    const value = JSON.parse(line.toString())
    return hasFields(value) ? value : undefined
  } catch {
    return undefined
  }
}

/** `foreign` is JSON of another kind, or of a later version. */
export const readHead = (line: Buffer): Head | 'foreign' | 'damaged' => {
  const fields = parse(line)
  if (!fields) return 'damaged'
  const { format, version, since, saved, dropped } = fields
  if (format !== FORMAT || version !== VERSION) return 'foreign'
  return isNumber(since) && isNumber(saved) && isNumber(dropped) ? { since, saved, dropped } : 'damaged'
}

const isIncident = (value: unknown): value is Incident | undefined =>
  value === undefined ||
  (hasFields(value) &&
    isNumber(value.at) &&
    isNumber(value.skew ?? 0) &&
    [value.cause, value.detail ?? '', value.source ?? ''].every((text) => typeof text === 'string'))

const isDevice = (line: Fields): line is Fields & Device =>
  isId(line.id as string) &&
  [line.heard, line.skew, line.unwatched, line.stretchFrom, line.longestPause].every(isNumber) &&
  Array.isArray(line.pauses) &&
  line.pauses.every(isNumber) &&
  [line.refusal, line.warning, line.unproven].every(isIncident)

const isMinute = (line: Fields): line is Fields & Minute =>
  !('id' in line) &&
  hasFields(line.causes) &&
  [line.at, line.accepted, line.refused, line.unproven, ...Object.values(line.causes)].every(isNumber)

/** Nothing for a line that is damaged. */
export const readLine = (line: Buffer): Device | Minute | undefined => {
  const fields = parse(line)
  if (fields && isDevice(fields)) return Object.assign(newDevice(fields.id), fields)
  return fields && isMinute(fields) ? fields : undefined
}
