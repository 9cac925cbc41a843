import { folderSigner } from '../../../agent/folder-signer.js'
import { signFrame } from '../../../agent/node.js'
import type { BackendChoice } from '../../../crypto/choose.js'
import { command } from '../../args.js'
import { readAgentOptions, SIGNING } from '../../flags/agent.js'
import { DATA, readData } from '../../flags/common.js'
import { pathOnWire, readTarget } from '../../flags/target.js'
import { note, print, printBytes } from '../../output.js'

export default command({
  about:
    'Prints the header lines for one request, good for five minutes. Send exactly the same method, URL and body.',
  takes: ['METHOD', 'URL'],
  flags: {
    ...DATA,
    ...SIGNING,
    frame: { help: 'print the whole request as the bytes of a frame. For MQTT, METHOD is PUBLISH' },
    'path-as-is': { help: 'keep . and .. in the path, as curl does with the same flag' },
  },
  example: `URL=https://ingest.acme.example/telemetry/submit
saip sign POST $URL --data 21.5 | curl -H @- --data-binary 21.5 $URL`,
  async run(values, [method, url = '']) {
    const target = readTarget(url)
    const path = pathOnWire(target.path, values['path-as-is'])
    const body = readData(values)
    // Loading libsodium takes far longer than it would save on one request.
    const backend = values.backend ?? ((process.env.SAIP_BACKEND || 'node') as BackendChoice)
    const signer = await folderSigner({ ...readAgentOptions(values), backend })
    const request = { method, path, audience: values.audience ?? target.audience, body, force: values.force }
    const signed = await (values.frame ? signFrame(signer, request) : signer.sign(request)).finally(() =>
      signer.close(),
    )
    if (path !== target.path)
      note(`The path was signed as it must be sent. Use this URL: ${target.origin}${path}`)
    if (signed instanceof Uint8Array) return printBytes(signed)
    for (const [name, value] of Object.entries(signed)) print(`${name}: ${value}`)
    return 0
  },
})
