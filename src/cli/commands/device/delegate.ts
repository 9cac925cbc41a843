import { fromBase64 } from '../../../core/bytes.js'
import { readRecord } from '../../../core/record-read.js'
import { splitList } from '../../../core/text.js'
import { unquoteTxt } from '../../../dns/zone-read.js'
import { delegate } from '../../../identity/delegation.js'
import { replaceFile } from '../../../system/durable.js'
import { fileError } from '../../../system/errors.js'
import { command, usageError } from '../../args.js'
import { DIR, readCount, readTime, TPM } from '../../flags/common.js'
import { note, print } from '../../output.js'

export default command({
  about:
    'Prints a token that lets another key speak for this identity, so that a gateway can sign for a sensor that cannot. The record must allow it (init --max-delegation), and only a new master key takes a token back.',
  flags: {
    to: { value: 'KEY', required: true, help: "the delegate's public key, or its whole record" },
    for: { value: 'SECONDS', help: "how long it lasts (default: the record's dlg-max)" },
    from: { value: 'DATE', help: 'when it starts (default: now)' },
    scope: { value: 'LIST', help: "the paths that it covers (default: the intent's scope)" },
    out: { value: 'FILE', help: "also write the grant that the delegate's --grant takes" },
    ...DIR,
    ...TPM,
  },
  example:
    'saip delegate --dir sensor --to "$(saip record --dir gateway)" --out sensor.grant\nsaip send https://ingest.acme.example/telemetry/a --dir gateway --grant sensor.grant',
  async run(values) {
    const to =
      fromBase64(values.to.trim()) ??
      readRecord(unquoteTxt(values.to))?.pk ??
      usageError('--to must be a public key in base64url, or a record')
    const grant = await delegate({
      dir: values.dir,
      tpm: values.tpm,
      to,
      seconds: readCount('for', values.for),
      from: readTime('from', values.from),
      scope: values.scope === undefined ? undefined : splitList(values.scope),
    })
    const { out } = values
    if (out)
      await replaceFile(out, `${JSON.stringify(grant, null, 2)}\n`).catch((error) =>
        Promise.reject(fileError(error, `write ${out}`)),
      )
    note(
      `This key may speak for ${grant.id} until ${new Date(1000 * Number(grant.token.split('.')[2])).toJSON()}.`,
    )
    return print(grant.token)
  },
})
