import { quote } from '../../core/text.js'
import { post, type Reply } from '../../delivery/post.js'
import { openAgent } from '../../device/open.js'
import { readAgentOptions, SIGNING } from '../agent-flags.js'
import { command, usageError } from '../args.js'
import { DATA, readCount, readData, takeStdin } from '../flags.js'
import { readHeaderLines } from '../header-lines.js'
import { linesOf } from '../lines.js'
import { note } from '../output.js'
import { readTarget } from '../target.js'

const MAX_LINE = 2 ** 20

const REMEDIES: Record<string, string> = {
  stale: "Set this device's clock",
  'wrong-audience':
    'The receiver does not know itself by the name in the URL: see --audience, here and there',
  'dns-unavailable': 'The receiver cannot reach DNS; try again later',
  'no-record': 'Publish the output of `saip record` in DNS',
  'bad-record': 'The record in DNS is damaged: publish the output of `saip record` again',
  'bad-rcert': 'DNS has another key for this id, or a proxy changed the path',
  'aloi-hash-mismatch': 'DNS has another intent for this id: publish the output of `saip record`',
}

const showRefusal = ({ status, reason, location }: Reply): string => {
  if (location)
    return `HTTP ${status}, a redirect to ${quote(location)}. A signature follows no redirect: send to that URL`
  const remedy = reason && Object.hasOwn(REMEDIES, reason) ? `. ${REMEDIES[reason]}` : ''
  return `HTTP ${status}${reason ? `, ${reason}` : ''}${remedy}`
}

const toHeaders = (lines: string[]): Headers => {
  const pairs = readHeaderLines(lines)
  const bad = pairs.find(([, value]) => /[^\t -~]/.test(value))
  if (bad) usageError(`The value of the header ${bad[0]} must be printable ASCII`)
  const ours = pairs.find(([name]) =>
    /^(content-length|transfer-encoding|connection|keep-alive|upgrade|expect)$/i.test(name),
  )
  if (ours) usageError(`Leave out the header ${ours[0]}: the HTTP client sets it`)
  return new Headers(pairs)
}

export default command({
  about:
    'Signs and posts a message. With neither --data nor --data-file, each line of stdin is a message. It stops at the first one that is not accepted, and says which.',
  takes: ['URL'],
  flags: {
    ...DATA,
    header: { value: 'LINE', short: 'H', many: true, help: "more headers, such as 'Content-Encoding: gzip'" },
    method: { value: 'METHOD', short: 'X', help: 'default: POST' },
    timeout: { value: 'SECONDS', help: 'how long to wait for each reply (default: 30)' },
    delegate: {
      value: 'SECONDS',
      help: 'let a key in memory sign, under tokens of this length from the master key',
    },
    ...SIGNING,
  },
  example: `saip send https://ingest.acme.example/telemetry/submit --data '{"c":21.5}'
read-sensor | saip send https://ingest.acme.example/telemetry/submit`,
  async run(values, [url = '']) {
    const { audience, force, method } = values
    readTarget(url)
    const timeoutMs = 1000 * Math.min(readCount('timeout', values.timeout) ?? 30, 86400)
    const options = { audience, force, method, timeoutMs, headers: toHeaders(values.header) }
    const data = readData(values)
    if (!data) takeStdin()
    const agent = await openAgent({
      ...readAgentOptions(values),
      delegate: readCount('delegate', values.delegate),
    })
    if (!data && process.stdin.isTTY) note('Type one message on each line, and Ctrl-D to end.')

    let delivered = 0
    let line: number | undefined
    try {
      for await (const { number, bytes } of data
        ? [{ number: undefined, bytes: data }]
        : linesOf(process.stdin, MAX_LINE)) {
        line = number
        const reply = await post(agent, url, bytes, options)
        if (reply.violation) note(`Warning: the receiver reports a violation: ${quote(reply.violation)}`)
        if (reply.status >= 300) {
          note(`saip: Refused: ${showRefusal(reply)} [SAIP_REFUSED]`)
          return 1
        }
        line = undefined
        delivered++
      }
      return 0
    } finally {
      const rest = line ? ` Line ${line} and those after it were not.` : ''
      if (delivered || !data) note(`Delivered ${delivered} message${delivered === 1 ? '' : 's'}.${rest}`)
      await agent.close()
    }
  },
})
