import { saipError } from '../../../core/signing/error.js'
import { type RevokeSummary, revoke } from '../../../provision/publish.js'
import { route53Revocations } from '../../../provision/route53.js'
import type { UpdateOptions } from '../../../provision/update-options.js'
import { showDate } from '../../../system/time.js'
import { command, usageError } from '../../args.js'
import { MANIFEST, readIdList } from '../../flags/manifest.js'
import { CURRENT, readCurrent } from '../../flags/route53.js'
import { readUpdate, UPDATE } from '../../flags/update.js'
import { count, note, print, printLines, warn } from '../../output.js'

const revokeByUpdate = async (ids: string[], options: UpdateOptions): Promise<RevokeSummary> => {
  const summary = await revoke(ids, options)
  const { revoked, ttl } = summary
  const devices = count(revoked, 'device')
  if (options.dryRun) print(`Dry run: it would revoke ${devices}.`)
  else if (!revoked) print(`Revoked ${devices}.`)
  else
    print(
      `Revoked ${devices}. Caches will have dropped every record in ${ttl} s, at ${showDate(Date.now() + 1000 * (ttl + 1))}, once secondary servers have the change.`,
    )
  return summary
}

const writeBatches = (ids: string[], current: string, dryRun: boolean): RevokeSummary => {
  const { batches, ...summary } = route53Revocations(ids, current)
  const devices = count(summary.revoked, 'device')
  if (dryRun) note(`Dry run: its batches would revoke ${devices}.`)
  else if (!batches.length) note('There is nothing to send.')
  else {
    printLines(batches)
    note(
      `Nothing is revoked until you send these changes, for ${devices}. Caches drop every record ${summary.ttl} s after Route 53 says INSYNC.`,
    )
  }
  return summary
}

export default command({
  about:
    "Deletes devices' records from DNS, and says when caches will have dropped them. For Route 53, it prints the change batches that do so.",
  takes: ['[ID...]'],
  flags: {
    list: {
      value: 'FILE',
      help: 'a manifest (CSV, .xlsx or JSON), or a file with an id or serial on each line (- for stdin)',
    },
    ...MANIFEST,
    ...UPDATE,
    format: { choices: ['route53'], help: 'print a change batch on each line, in place of --update' },
    ...CURRENT,
    strict: { help: 'exit with 1 if an id has no record; the others are still revoked' },
    'dry-run': { help: 'say what would be deleted, check that the key may, and delete nothing' },
  },
  example: `saip revoke sensor-1.acme.example --update ns1.acme.example --tsig-file factory.key
saip revoke --list lost.csv --format route53 --current zone.json > batches.jsonl`,
  async run(values, typed) {
    const { list, format, strict, 'dry-run': dryRun } = values
    if (!typed.length && !list) usageError('Name an ID, or give --list')
    const current = readCurrent(values, list)
    if (format && current === undefined)
      usageError('Route 53 deletes only what it is told exactly, so --format route53 needs --current')
    const zone =
      current ??
      readUpdate(values) ??
      usageError(
        '--update and --tsig-file are missing. Without them, use --format route53, or delete the record in your DNS console',
      )
    // A record's name is checked like an id, but goes on as it was typed: it may be the id of a doubled name.
    const names = typed.filter((text) => /\._saip\./i.test(text))
    await readIdList(names, undefined, values)
    const ids = [
      ...names,
      ...(await readIdList(
        typed.filter((text) => !names.includes(text)),
        list,
        values,
      )),
    ]
    const { absent } =
      typeof zone === 'string'
        ? writeBatches(ids, zone, dryRun)
        : await revokeByUpdate(ids, { ...zone, dryRun })
    for (const id of absent) warn(`${id} has no record. If it was not revoked before, check its spelling`)
    if (strict && absent.length)
      throw saipError(
        'SAIP_NO_RECORD',
        `${count(absent.length, 'id')} had no record, which --strict does not allow`,
      )
    return 0
  },
})
