import { checkId } from '../../../core/id.js'
import { diagnoseDns } from '../../../dns/diagnose.js'
import { acceptBoard } from '../../../identity/change.js'
import { diagnoseClock, diagnoseDevice } from '../../../identity/diagnose.js'
import { identityFolder, readIdentityFile } from '../../../identity/folder.js'
import { idOfRecordName, typedName } from '../../../system/typed-id.js'
import { command, usageError } from '../../args.js'
import { DIR, TPM } from '../../flags/common.js'
import { NETWORK, readNetwork } from '../../flags/network.js'
import { lookUpAt, RESOLVER } from '../../flags/resolver.js'
import { row } from '../../help.js'
import { print } from '../../output.js'

export default command({
  about:
    'Checks this device, or with an ID only its record in DNS, and gives a remedy for each fault. It exits 1 if anything fails; a warning is no failure.',
  takes: ['[ID]'],
  flags: {
    ...DIR,
    ...TPM,
    ...RESOLVER,
    url: { value: 'URL', help: "a receiver, whose clock is compared with this one's" },
    ...NETWORK,
    'accept-board': { help: "first take this machine as the identity's own, after its card was moved" },
    json: { help: 'print the findings as JSON' },
  },
  example: 'saip doctor --url https://ingest.acme.example/\nsaip doctor sensor-1.acme.example',
  async run(values, [given]) {
    if (given && values.dir) usageError('Give an ID or --dir, not both')
    if (given && values['accept-board']) usageError('--accept-board is for this device, and takes no ID')
    if (values['accept-board']) await acceptBoard(values.dir)
    const dir = identityFolder(values.dir)
    const file = given ? undefined : readIdentityFile(dir)
    const id = file?.id ?? checkId(idOfRecordName(typedName(given as string)))
    const findings = [
      ...(file ? await diagnoseDevice(dir, file, values.tpm) : []),
      await diagnoseClock(values.url, readNetwork(values)),
      ...(await diagnoseDns(id, file?.record, lookUpAt(values.resolver, { signatures: true }))),
    ]
    if (values.json) print(JSON.stringify(findings))
    else {
      for (const { check, status, text, remedy } of findings) {
        print(
          row(
            `${(status === 'ok' ? status : status.toUpperCase()).padEnd(5)}${check}`,
            `${text}.${remedy ? ` ${remedy}.` : ''}`,
            18,
          ),
        )
      }
    }
    return findings.some(({ status }) => status === 'fail') ? 1 : 0
  },
})
