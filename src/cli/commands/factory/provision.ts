import { join } from 'node:path'
import { splitList } from '../../../core/text.js'
import { exportRecords } from '../../../provision/export.js'
import { keyFileName } from '../../../provision/keys-out.js'
import { vendorEntry } from '../../../provision/manifest.js'
import { publish } from '../../../provision/publish.js'
import { replaceFile } from '../../../system/durable.js'
import { command, usageError } from '../../args.js'
import { INTENT, MAX_DELEGATION, readCount, readIntent } from '../../flags/common.js'
import { MANIFEST, readManifestFile } from '../../flags/manifest.js'
import { CURRENT, readCurrent } from '../../flags/route53.js'
import { readUpdate, UPDATE } from '../../flags/update.js'
import { count, note, printLines, warn } from '../../output.js'
import { showProgress } from '../../progress.js'
import { sharedBoardFiles, uploadCommand } from './board-upload.js'

export default command({
  about:
    'Turns a manifest (CSV, .xlsx, JSON, or the output of `saip record --format json`; - for stdin) into DNS records, and prints or publishes them. Its columns are serial or id, pk, and optionally mac, ip, asn and the flags of the intent. Nothing is done unless every row is good.',
  takes: ['[MANIFEST]'],
  flags: {
    ...MANIFEST,
    ...INTENT,
    ...MAX_DELEGATION,
    'keys-out': { value: 'DIR', help: 'make a key here, for an Espruino board, for each row without one' },
    'vendor-ip': { value: 'LIST', help: 'also write the vendor record, with these addresses or prefixes' },
    'vendor-asn': { value: 'LIST', help: 'and with these AS numbers' },
    ttl: { value: 'SECONDS', help: 'the TTL, and so the time that a revocation takes (default: 300)' },
    format: {
      choices: ['zone', 'json', 'route53'],
      help: 'a zone fragment (default), JSON, or a change batch on each line',
    },
    ...CURRENT,
    ...UPDATE,
    replace: { help: 'remove any other key at each name' },
    beside: { help: 'keep the other records at each name, to start a rotation' },
    'batch-size': { value: 'N', help: 'the most names in one update (default: 500)' },
    'dry-run': { help: 'check everything, and write and change nothing' },
  },
  example: `saip provision batch.csv --domain acme.example --scope '/telemetry/*' > batch.zone
saip provision batch.csv --domain acme.example --update 192.0.2.53 --tsig-file factory.key`,
  async run(values, [manifest]) {
    const { domain, format, replace, beside, 'dry-run': dryRun, 'keys-out': keysOut } = values
    const [ip, asn] = [values['vendor-ip'], values['vendor-asn']].map((list) =>
      list ? splitList(list) : undefined,
    )
    const [ttl, batchSize, maxDelegation] = (['ttl', 'batch-size', 'max-delegation'] as const).map((flag) =>
      readCount(flag, values[flag]),
    )
    const update = readUpdate(values)
    const current = readCurrent(values, manifest)
    if (beside && !update && current === undefined)
      usageError(
        '--beside needs --update, or for Route 53 --current. In a zone file, add the new line and keep the old',
      )
    if (!manifest && !ip && !asn) usageError('MANIFEST is missing')
    const vendor =
      ip || asn
        ? [
            vendorEntry(domain ?? usageError('The vendor record needs --domain'), {
              ip,
              asn: asn?.map((text) => Number(text.replace(/^AS/i, ''))),
            }),
          ]
        : []

    const intent = readIntent(values)
    const onProgress = (done: number, total: number) => showProgress(done, total, 'keys')
    const entries = manifest
      ? await readManifestFile(manifest, values, { intent, maxDelegation, keysOut, dryRun, onProgress })
      : []
    if (keysOut && !dryRun) {
      for (const [name, content] of Object.entries(sharedBoardFiles()))
        await replaceFile(join(keysOut, name), content)
      note(
        `The keys are in ${keysOut}: back it up, and keep it secret. A file's "password", if it has one, locks its board's console. Upload each one once, from there:\n  ${uploadCommand(keyFileName('ID'))}`,
      )
    }
    entries.push(...vendor)

    if (update) {
      const { added, changed, unchanged } = await publish(entries, {
        ...update,
        ttl,
        replace,
        beside,
        dryRun,
        batchSize,
      })
      const outcome = dryRun ? 'Dry run: it would leave' : 'Published and read back:'
      note(
        `${outcome} ${count(entries.length, 'record')}, of which ${added} added, ${changed} changed and ${unchanged} unchanged.`,
      )
    }
    const exported = { format, ttl, replace, current, onWarning: warn }
    if (update) {
      if (format && !dryRun) printLines(exportRecords(entries, exported))
      return 0
    }
    const lines = exportRecords(entries, { ...exported, beside })
    const records = count(entries.length, 'record')
    if (dryRun) {
      // Route 53's limits and the listing are checked as the batches are made.
      if (format === 'route53') Array.from(lines)
      note(`Dry run: the manifest is good, and gives ${records}.`)
    } else if (current === undefined) {
      printLines(lines)
      note(`Wrote ${records}.`)
    } else {
      const batches = [...lines]
      printLines(batches)
      note(
        batches.length
          ? `Wrote the changes for ${records}.`
          : 'The listing has every record, so there is nothing to send.',
      )
    }
    return 0
  },
})
