import { readdir } from 'node:fs/promises'
import { join } from 'node:path'
import type { Intent } from '../../../core/intent.js'
import { pathRules, readRate } from '../../../core/intent.js'
import { readRecord } from '../../../core/record-read.js'
import { saipError } from '../../../core/signing/error.js'
import { checkPath } from '../../../core/signing/match.js'
import { quote } from '../../../core/text.js'
import { boardIdentityText, newPassword } from '../../../provision/board-files.js'
import { createFile, makeFolder } from '../../../system/durable.js'
import { fileError } from '../../../system/errors.js'
import { packageFile } from '../../../system/package-file.js'
import { command, usageError } from '../../args.js'
import { DIR } from '../../flags/common.js'
import { RECEIVER } from '../../flags/receiver.js'
import { note, print } from '../../output.js'
import { ELEMENT, readBoardIdentity, readReceivers, warnOfNoReceiver } from './board-identity.js'
import { sharedBoardFiles, uploadCommand } from './board-upload.js'

const readAddress = (address: string, intent: Intent): URL => {
  const url = URL.canParse(address) ? new URL(address) : undefined
  if (!url || !/^https?:\/\/[\w.:-]+\//.test(url.href) || url.hash || url.port === '0') {
    return usageError(
      '--url must be http or https, with a host name or an IPv4 address, and no password or "#"',
    )
  }
  const broken = checkPath(pathRules(intent), url.pathname)
  if (broken) usageError(`The path ${quote(url.pathname)} is outside the device's intent (${broken})`)
  return url
}

/** An example, set to send to `url` no faster than the intent allows. */
const exampleFor = (name: string, intent: Intent, url: URL | undefined): string => {
  const rate = readRate(intent.rate ?? '')
  const settings = {
    SECONDS: Math.max(60, rate ? Math.ceil((11 * rate.seconds) / (10 * rate.count)) : 0),
    ...(url && { ADDRESS: url.href, AUDIENCE: url.hostname, PATH: url.pathname + url.search }),
  }
  return Object.entries(settings).reduce(
    (text, [setting, value]) =>
      text.replace(new RegExp(`(?<=var ${setting} = ).*`), () => JSON.stringify(value)),
    packageFile(`targets/espruino/${name}`).toString(),
  )
}

const writeFolder = async (out: string, files: Record<string, string | Buffer>): Promise<void> => {
  try {
    await makeFolder(out)
    const present = await readdir(out)
    const clash = Object.keys(files).find((name) => present.includes(name))
    if (clash)
      throw saipError('SAIP_FILE', `${join(out, clash)} exists, and was left as it is. Choose a new folder`)
    for (const [name, content] of Object.entries(files)) await createFile(join(out, name), content)
  } catch (error) {
    throw fileError(error, `write to ${out}`)
  }
}

export default command({
  about:
    "Writes the files for an Espruino board's Storage, with examples, and prints the command that uploads them. Use the files for one upload only: they hold the secret and the count that keep the board's keys from repeating.",
  flags: {
    out: { value: 'DIR', required: true, help: 'the folder to write' },
    ...DIR,
    url: { value: 'URL', help: 'where the examples send to' },
    ...RECEIVER,
    bluetooth: { help: 'for a Puck.js or a Bangle.js, which sends through `saip relay` and needs no `post`' },
    'open-console': { help: 'do not lock the console, behind which the master key can be read' },
    ...ELEMENT,
  },
  example: 'saip espruino --dir device --out board --url http://ingest.acme.example/telemetry/submit',
  async run(values) {
    const { id, record, seed } = readBoardIdentity(values)
    const receivers = readReceivers(values)
    const password = values['open-console'] ? undefined : newPassword()
    const stored = {
      ...sharedBoardFiles(!values.bluetooth),
      'saip.id': boardIdentityText(id, record, seed, { receivers, password }),
    }
    seed?.fill(0)
    const intent = readRecord(record)?.intent ?? {}
    const url = values.url === undefined ? undefined : readAddress(values.url, intent)
    await writeFolder(values.out, {
      ...stored,
      'sensor.js': exampleFor('sensor.js', intent, url),
      'puck.js': exampleFor('puck.js', intent, url),
      'bench.js': packageFile('targets/espruino/bench.js'),
    })

    if (intent.userAgent)
      note("Warning: Espruino's http sends its own User-Agent, so each post will be a ua-mismatch.")
    if (password) note('The console will be locked. Keep the "password" in saip.id, to reach it again.')
    if (values.bluetooth && !receivers.length) warnOfNoReceiver()
    note(
      `Wrote the files for ${id}. saip.id is secret: delete the folder after the upload. In ${values.out}, run:`,
    )
    return print(uploadCommand('saip.id', values.bluetooth ? 'puck.js' : 'sensor.js'))
  },
})
