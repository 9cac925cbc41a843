import { zoneLine } from '../dns/zone-write.js'
import { badOption } from '../system/errors.js'
import type { Entry } from './manifest.js'
import { checkPlanOptions } from './plan.js'
import { type Route53Options, route53Batches } from './route53.js'

/** All but `format` and `ttl` are for Route 53, where `replace` overwrites what a name holds. */
export interface ExportOptions extends Route53Options {
  /** The default is `zone`. */
  format?: 'zone' | 'json' | 'route53'
}

/** The lines of a zone fragment, of a JSON array, or of Route 53 change batches, one batch to a line. */
export function* exportRecords(entries: readonly Entry[], options: ExportOptions = {}): Generator<string> {
  checkPlanOptions(options)
  if (options.current !== undefined && options.format !== 'route53')
    badOption('A listing of the hosted zone is only for the format route53')
  if (options.format === 'route53') yield* route53Batches(entries, options)
  else if (options.format === 'json') {
    yield '['
    for (const [i, { id, name, txt }] of entries.entries())
      yield `  ${JSON.stringify({ id, name, txt })}${i + 1 < entries.length ? ',' : ''}`
    yield ']'
  } else for (const { name, txt } of entries) yield zoneLine(name, txt, options.ttl)
}
