// Flags that several commands share, and the readers of their values.

import type { Intent } from '../../core/intent.js'
import { neverMatches, scopeFault } from '../../core/intent.js'
import { quote, splitList } from '../../core/text.js'
import { fileError } from '../../system/errors.js'
import { readLimited } from '../../system/read-file.js'
import { parseTime, TIME_FORMS } from '../../system/time.js'
import { usageError, type Values } from '../args.js'
import { warn } from '../output.js'

export const DIR = {
  dir: { value: 'DIR', help: 'the identity folder (default: $SAIP_DIR, or ~/.saip)' },
} as const

export const TPM = {
  tpm: {
    value: 'TCTI',
    help: 'the TPM, such as device:/dev/tpmrm0 or swtpm:host=127.0.0.1,port=2321 (default: $TPM2TOOLS_TCTI)',
  },
} as const

export const MAX_DELEGATION = {
  'max-delegation': { value: 'SECONDS', help: 'allow delegation tokens that last up to this long' },
} as const

export const DATA = {
  data: { value: 'TEXT', help: 'the body' },
  'data-file': { value: 'FILE', help: "the body, as the file's exact bytes (- for stdin)" },
} as const

export const INTENT = {
  intent: {
    value: 'KIND',
    help: 'iot (the default with any flag below), crawl, backup, monitor, api, smtp or sync',
  },
  scope: { value: 'LIST', help: "the paths it will request, such as '/telemetry/*,/config'" },
  exclude: { value: 'LIST', help: 'the paths it will never request' },
  rate: { value: 'N/UNIT', help: 'its most requests per sec, min, hour or day' },
  'user-agent': { value: 'TEXT', help: 'the User-Agent that it will send' },
  expires: {
    value: 'DATE',
    help: 'when the intent ends: 2030-01-31 (00:00 UTC), a full ISO time, or Unix seconds',
  },
} as const

const MAX_DATA = 64 * 2 ** 20

let stdinTaken = false

/** A second reader would get nothing, and take that for an empty input. */
export const takeStdin = (): void => {
  if (stdinTaken) usageError('Only one input can come from stdin; put the other in a file')
  stdinTaken = true
}

/** Reads a file that the user named; `-` is stdin. */
export const readInput = (file: string, limit: number): Buffer => {
  if (file === '-') takeStdin()
  try {
    return readLimited(file === '-' ? 0 : file, limit)
  } catch (error) {
    throw fileError(error, `read ${file}`)
  }
}

export const readData = ({ data, 'data-file': file }: Values<typeof DATA>): Buffer | undefined => {
  if (data !== undefined && file !== undefined) usageError('Give --data or --data-file, not both')
  if (file !== undefined) return readInput(file, MAX_DATA)
  if (data?.startsWith('@')) warn('--data is taken as text. For the content of a file, use --data-file')
  return data === undefined ? undefined : Buffer.from(data)
}

export const readCount = (flag: string, text: string | undefined): number | undefined => {
  if (text === undefined) return undefined
  return /^[1-9]\d{0,11}$/.test(text)
    ? +text
    : usageError(`--${flag} is ${quote(text)}, but must be a whole number from 1`)
}

export const readTime = (flag: string, text: string | undefined): number | undefined =>
  text === undefined
    ? text
    : (parseTime(text) ?? usageError(`--${flag} is ${quote(text)}, but must be ${TIME_FORMS}`))

/** Only what the flags say. */
export const readIntentChanges = (values: Values<typeof INTENT>): Intent | undefined => {
  if (Object.keys(INTENT).every((name) => values[name as keyof typeof INTENT] === undefined)) return undefined
  const [scope, exclude] = [values.scope, values.exclude].map((list) =>
    list === undefined ? list : splitList(list),
  )
  const fault = scopeFault(scope)
  if (fault) usageError(fault)
  const idle = exclude?.find(neverMatches)
  if (idle)
    warn(
      `the exclusion ${quote(idle)} matches no path, since it has a query or does not start with "/" or "*"`,
    )
  const expires = readTime('expires', values.expires)
  if (expires !== undefined && expires < Date.now() / 1000) {
    warn(`the intent has already expired, at ${new Date(expires * 1000).toJSON()}`)
  }
  return {
    purpose: values.intent,
    scope,
    exclude,
    rate: values.rate,
    userAgent: values['user-agent'],
    expires,
  }
}

export const readIntent = (values: Values<typeof INTENT>): Intent | undefined => {
  const intent = readIntentChanges(values)
  return intent && { ...intent, purpose: intent.purpose ?? 'iot' }
}
