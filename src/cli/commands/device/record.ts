import { DEFAULT_TTL, zoneLine } from '../../../dns/zone-write.js'
import { readIdentity } from '../../../identity/folder.js'
import { command } from '../../args.js'
import { DIR, readCount } from '../../flags/common.js'
import { print } from '../../output.js'

export default command({
  about: "Prints this device's DNS record. It holds no secret.",
  flags: {
    ...DIR,
    format: {
      choices: ['zone', 'txt', 'json'],
      help: "a line for a zone file (default), the record's text alone, or JSON",
    },
    ttl: {
      value: 'SECONDS',
      help: `the TTL, and so the time that a revocation takes (default: ${DEFAULT_TTL})`,
    },
  },
  example: 'saip record >> acme.example.zone',
  async run({ dir, format, ...values }) {
    const ttl = readCount('ttl', values.ttl) ?? DEFAULT_TTL
    const { id, name, record } = await readIdentity({ dir })
    if (format === 'txt') return print(record)
    return print(
      format === 'json' ? JSON.stringify({ id, name, ttl, txt: record }) : zoneLine(name, record, ttl),
    )
  },
})
