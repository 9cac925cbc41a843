import { saipError } from '../core/signing/error.js'
import { DEFAULT_TTL, quotedTxt, ttlOption, zoneLine } from '../dns/zone-write.js'
import type { Entry } from './manifest.js'

export interface ExportOptions {
  /** The default is `zone`. */
  format?: 'zone' | 'json' | 'route53'
  /** The default is 300. */
  ttl?: number
  /** For Route 53: overwrite what a name holds, where otherwise its batch would fail. */
  replace?: boolean
}

/** Route 53's limits: for one value, and for the records and characters of one request, in which an UPSERT counts twice. */
const ROUTE_53 = { value: 4000, records: 1000, characters: 32000 }

function* route53Batches(entries: readonly Entry[], ttl: number, replace: boolean): Generator<string> {
  const long = entries.find(
    ({ txt }) => txt.length > ROUTE_53.value / 3 && quotedTxt(txt).length > ROUTE_53.value,
  )
  if (long)
    throw saipError(
      'SAIP_TOO_LARGE',
      `The record at ${long.name} is over Route 53's ${ROUTE_53.value} characters. Shorten its intent`,
    )
  const weight = replace ? 2 : 1
  let Changes: object[] = []
  let characters = 0
  for (const { name, txt } of entries) {
    const Value = quotedTxt(txt)
    if (
      weight * (Changes.length + 1) > ROUTE_53.records ||
      weight * (characters + Value.length) > ROUTE_53.characters
    ) {
      yield JSON.stringify({ Changes })
      Changes = []
      characters = 0
    }
    characters += Value.length
    Changes.push({
      Action: replace ? 'UPSERT' : 'CREATE',
      ResourceRecordSet: { Name: `${name}.`, Type: 'TXT', TTL: ttl, ResourceRecords: [{ Value }] },
    })
  }
  if (Changes.length) yield JSON.stringify({ Changes })
}

/** The lines of a zone fragment, of a JSON array, or of Route 53 change batches, one batch to a line. */
export function* exportRecords(entries: readonly Entry[], options: ExportOptions = {}): Generator<string> {
  const ttl = ttlOption(options.ttl) ?? DEFAULT_TTL
  if (options.format === 'route53') yield* route53Batches(entries, ttl, !!options.replace)
  else if (options.format === 'json') {
    yield '['
    for (const [i, { id, name, txt }] of entries.entries())
      yield `  ${JSON.stringify({ id, name, txt })}${i + 1 < entries.length ? ',' : ''}`
    yield ']'
  } else for (const { name, txt } of entries) yield zoneLine(name, txt, ttl)
}
