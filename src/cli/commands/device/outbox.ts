import { isUtf8 } from 'node:buffer'
import { printable, quote } from '../../../core/text.js'
import type { OutboxChoice } from '../../../delivery/locate.js'
import {
  dropMessages,
  listOutboxes,
  moveOutbox,
  readSetAside,
  requeueSetAside,
} from '../../../delivery/manage.js'
import { withoutQuery } from '../../../delivery/queue/message.js'
import type { SetAsideMessage } from '../../../delivery/queue/set-aside.js'
import type { OutboxSummary } from '../../../delivery/queue/summary.js'
import { identityFolder, readIdentityFile } from '../../../identity/folder.js'
import { showDate } from '../../../system/time.js'
import { command, usageError, type Values } from '../../args.js'
import { DIR } from '../../flags/common.js'
import { count, note, print, warn } from '../../output.js'

const FLAGS = {
  ...DIR,
  json: { help: 'list, show: print JSON' },
  message: { value: 'ID', many: true, help: 'requeue, drop: only these set-aside messages' },
  follow: { help: "requeue: send them to the outbox's URL, whatever path they had" },
  split: { help: 'requeue: make each line of a message a message of its own' },
  'set-aside': { help: 'drop: what was set aside' },
  waiting: { help: 'drop: what is still to be delivered' },
} as const

type Action = (choice: OutboxChoice, values: Values<typeof FLAGS>, url?: string) => Promise<undefined>

const UNITS = [
  ['day', 86400],
  ['hour', 3600],
  ['minute', 60],
  ['second', 1],
] as const

const showAge = (since: number): string => {
  const seconds = Math.max(0, Date.now() / 1000 - since)
  const [unit, length] = UNITS.find(([, length]) => seconds >= 2 * length) ?? UNITS[3]
  return `${count(Math.floor(seconds / length), unit)} old`
}

const showQueue = ({ url, folder, waiting, oldest, setAside, bytes, inUse, head }: OutboxSummary): string =>
  [
    `${printable(url ?? 'An outbox')}${inUse ? ' (in use)' : ''}`,
    `  ${waiting} waiting${oldest ? `, the oldest ${showAge(oldest)}` : ''}; ${setAside} set aside`,
    `  ${bytes} bytes in ${printable(folder)}`,
    ...(head ? [`  its latest receipt: --head ${printable(head)}`] : []),
  ].join('\n')

const idsOf = ({ message }: Values<typeof FLAGS>): string[] | undefined =>
  message.length ? message : undefined

const list: Action = async (choice, { json }) => {
  const queues = await listOutboxes(choice)
  // A mistyped folder must not look like a device with nothing waiting.
  if (!queues.length) readIdentityFile(identityFolder(choice.dir))
  if (json) return print(JSON.stringify(queues))
  return queues.length ? print(queues.map(showQueue).join('\n')) : note('This identity has no outbox yet.')
}

/** A query or a header may hold a secret, and so may the address of a redirect. */
const withoutSecrets = ({ to, reason, headers, ...rest }: SetAsideMessage): SetAsideMessage => ({
  ...rest,
  to: withoutQuery(to),
  reason: reason.replace(/(a redirect to "[^"?]*)\?.*(?=, which)/s, '$1"'),
  headers:
    headers &&
    Object.fromEntries(
      Object.entries(headers).map(([name, value]) => [
        name,
        /^content-(type|encoding)$/i.test(name) ? value : '(hidden)',
      ]),
    ),
})

const show: Action = async (choice, { json }) => {
  let shown = 0
  for await (const kept of readSetAside(choice)) {
    const { body, ...message } = withoutSecrets(kept)
    const encoding = isUtf8(body) ? 'utf8' : 'base64'
    const when = message.setAside ? ` at ${showDate(1000 * message.setAside)}` : ''
    shown++
    if (json) print(JSON.stringify({ ...message, body: body.toString(encoding), encoding }))
    else
      print(
        `${message.message}${when}, for ${quote(message.to)}: ${printable(message.reason)}\n  ${body.length} bytes: ${printable(body.toString(encoding, 0, 200))}`,
      )
  }
  return shown ? undefined : note('Nothing is set aside.')
}

const requeue: Action = async (choice, values) => {
  const { follow, split } = values
  const queued = await requeueSetAside({ ...choice, messages: idsOf(values), follow, split, onWarning: warn })
  return print(
    `Queued ${count(queued, 'message')} again.${queued ? ' The next `saip send` to that receiver sends them.' : ''}`,
  )
}

const move: Action = async (choice, _, url) => {
  const moved = await moveOutbox({
    ...choice,
    url: url ?? usageError('move takes QUEUE and the new URL'),
    onWarning: warn,
  })
  const [{ setAside } = { setAside: 0 }] = await listOutboxes(choice)
  if (setAside)
    warn(`${setAside} set aside stayed behind. To move those too, requeue them and run this again`)
  return print(
    `Moved ${count(moved, 'message')}.${moved ? ' The next `saip send` to that URL sends them.' : ''}`,
  )
}

const drop: Action = async (choice, values) => {
  const messages = idsOf(values)
  if (values.waiting === (values['set-aside'] || !!messages))
    usageError('drop takes one of --waiting, --set-aside and --message')
  const which = values.waiting ? 'waiting' : 'set-aside'
  return print(
    `Dropped ${count(await dropMessages({ ...choice, which, messages, onWarning: warn }), 'message')}.`,
  )
}

/** Each with the flags that it takes, since one that was passed over in silence could change more than was meant. */
const ACTIONS: Record<string, [Action, ...(keyof typeof FLAGS)[]]> = {
  list: [list, 'json'],
  show: [show, 'json'],
  requeue: [requeue, 'message', 'follow', 'split'],
  move: [move],
  drop: [drop, 'message', 'set-aside', 'waiting'],
}

export default command({
  about:
    "Looks after what is still to be delivered. ACTION is list (the default: each queue and its age), show (what was set aside, and why), requeue (queue that again, under the same ids), move (what waits, to the queue for URL) or drop. QUEUE is a receiver's URL or a folder, and may be left out if there is only one. To change a queue, first stop whatever has it open.",
  takes: ['[ACTION]', '[QUEUE]', '[URL]'],
  flags: FLAGS,
  example: `saip outbox
saip outbox requeue https://ingest.acme.example
saip outbox move http://ingest.acme.example:8080 https://ingest.acme.example/telemetry/submit`,
  async run(values, [name = 'list', queue, url]) {
    const [action, ...flags] =
      (Object.hasOwn(ACTIONS, name) && ACTIONS[name]) ||
      usageError(`${quote(name)} is none of ${Object.keys(ACTIONS).join(', ')}`)
    const stray = (Object.keys(FLAGS) as (keyof typeof FLAGS)[]).find(
      (flag) =>
        flag !== 'dir' && !flags.includes(flag) && (flag === 'message' ? idsOf(values) : values[flag]),
    )
    if (stray) usageError(`--${stray} does not go with ${name}`)
    if (url !== undefined && name !== 'move') usageError('Only move takes a URL after the queue')
    return action({ dir: values.dir, queue }, values, url)
  },
})
