import { revoke } from '../../../provision/publish.js'
import { showDate } from '../../../system/time.js'
import { command, usageError } from '../../args.js'
import { MANIFEST, readIdList } from '../../flags/manifest.js'
import { readUpdate, UPDATE } from '../../flags/update.js'
import { count, print, warn } from '../../output.js'

export default command({
  about: "Deletes devices' records from DNS, and says when caches will have dropped them.",
  takes: ['[ID...]'],
  flags: {
    list: { value: 'FILE', help: 'a manifest, or a file with an id or serial on each line (- for stdin)' },
    ...MANIFEST,
    ...UPDATE,
    'dry-run': { help: 'say what would be deleted, and delete nothing' },
  },
  example: 'saip revoke sensor-1.acme.example --update 192.0.2.53 --tsig-file factory.key',
  async run(values, typed) {
    const { list, 'dry-run': dryRun } = values
    if (!typed.length && !list) usageError('Name an ID, or give --list')
    const update =
      readUpdate(values) ??
      usageError('--update and --tsig-file are missing. Without them, delete the record in your DNS console')
    const ids = await readIdList(typed, list, values)
    const { revoked, absent, ttl } = await revoke(ids, { ...update, dryRun })
    for (const id of absent) warn(`${id} has no record. If it was not revoked before, check its spelling`)
    if (dryRun || !revoked)
      return print(`${dryRun ? 'Dry run: it would revoke' : 'Revoked'} ${count(revoked, 'device')}.`)
    return print(
      `Revoked ${count(revoked, 'device')}. Caches will have dropped every record in ${ttl} s, at ${showDate(Date.now() + 1000 * (ttl + 1))}, once secondary servers have the change.`,
    )
  },
})
