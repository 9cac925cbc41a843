import { isTime } from '../core/text.js'

export const TIME_FORMS = 'like 2030-01-31, 2030-01-31T12:00:00Z or Unix seconds'

/** No clock that was ever set is earlier than this: 1 January 2025. */
export const EARLIEST_MS = 1_735_689_600_000

/** Unix seconds from themselves or from ISO 8601. A time of day needs its zone, since a device's own is rarely set. */
export const parseTime = (text: string): number | undefined => {
  if (isTime(text)) return +text
  const day = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/.exec(text)?.[1]
  const ms = Date.parse(text)
  // Date.parse takes 30 February for 2 March.
  return day && ms >= 0 && new Date(day).toJSON().startsWith(day) ? Math.floor(ms / 1000) : undefined
}

export const showDate = (ms: number): string => `${new Date(ms).toJSON()}`.replace(/\.\d+/, '')
