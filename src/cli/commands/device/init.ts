import { zoneLine } from '../../../dns/zone-write.js'
import { createIdentity } from '../../../identity/create.js'
import { identityFolder } from '../../../identity/folder.js'
import { typedName } from '../../../system/typed-id.js'
import { command } from '../../args.js'
import { DIR, INTENT, MAX_DELEGATION, readCount, readIntent } from '../../flags/common.js'
import { NEW_KEY, readKeyOptions } from '../../flags/key.js'
import { note, print } from '../../output.js'

export default command({
  about:
    'Makes a master key (in software unless --key tpm) and an identity folder, and prints the DNS record to publish. It never overwrites an identity.',
  flags: {
    id: { value: 'ID', required: true, help: 'instance.domain, under a domain that you control' },
    ...DIR,
    ...NEW_KEY,
    mac: {
      value: 'MAC',
      help: "virtual (the default: derived from the key), none, auto (this machine's best), an interface, or a board's address",
    },
    ...MAX_DELEGATION,
    ...INTENT,
  },
  example: "saip init --id sensor-1.acme.example --scope '/telemetry/*' --rate 60/min",
  async run(values) {
    const { mac } = values
    const id = typedName(values.id)
    const dir = identityFolder(values.dir)
    const maxDelegation = readCount('max-delegation', values['max-delegation'])
    const { name, record } = await createIdentity({
      ...readKeyOptions(values),
      dir,
      id,
      mac,
      maxDelegation,
      intent: readIntent(values),
    })
    note(`Made the identity ${id} in ${dir}. Publish this record:`)
    return print(zoneLine(name, record))
  },
})
