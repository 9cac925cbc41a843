import { zoneLine } from '../../../dns/zone-write.js'
import type { Identity } from '../../../identity/folder.js'
import { cancelRotation, type RotateOptions, rotateIdentity } from '../../../identity/rotate.js'
import { command, type Values } from '../../args.js'
import { DIR, INTENT, MAX_DELEGATION, readCount, readIntentChanges } from '../../flags/common.js'
import { NEW_KEY, readKeyOptions } from '../../flags/key.js'
import { lookUpAt, RESOLVER } from '../../flags/resolver.js'
import { note, print } from '../../output.js'

export const ROTATE = {
  ...DIR,
  ...NEW_KEY,
  ...INTENT,
  mac: { value: 'MAC', help: 'virtual, none, auto, an interface, or an address' },
  ...MAX_DELEGATION,
  ...RESOLVER,
  'no-wait': { help: 'stop, with status 0, when the next step is for the vendor' },
  cancel: { help: 'drop a rotation that has not switched yet' },
} as const

/** The device has no way into the zone, so it asks whoever has. */
const askVendor = ({ id, name, record }: Identity, how: 'beside' | 'alone'): void => {
  note(
    how === 'beside'
      ? `Publish this record beside the old one, with \`saip provision --beside\` or as the line\n  ${zoneLine(name, record)}`
      : 'Now delete the old record, or give this one to `saip provision --replace`.',
  )
  print(JSON.stringify({ id, name, txt: record }))
}

export const runRotate = async (
  values: Values<typeof ROTATE>,
  dns?: Pick<RotateOptions, 'lookUp' | 'publish'>,
): Promise<undefined> => {
  const options = {
    ...readKeyOptions(values),
    ...(dns ?? { lookUp: lookUpAt(values.resolver), publish: askVendor }),
    dir: values.dir,
  }
  if (values.cancel) {
    await cancelRotation(options)
    return note('The rotation is dropped. If its record was published, delete it.')
  }
  const finished = await rotateIdentity({
    ...options,
    intent: readIntentChanges(values),
    mac: values.mac,
    maxDelegation: readCount('max-delegation', values['max-delegation']),
    noWait: values['no-wait'],
    onStep: note,
  })
  return note(finished ? 'The rotation is finished.' : 'Once DNS has that, run `saip rotate` again.')
}

export default command({
  about:
    'Changes the master key, or with flags the intent, and has no request refused: the new record is published beside the old, the device switches once every cache has it, and the old one is then retired. Running agents follow by themselves. If it is stopped, run it again.',
  flags: ROTATE,
  example:
    "saip rotate                        # a new key\nsaip rotate --scope '/telemetry/*,/logs'  # the same key, and a new scope",
  run: (values) => runRotate(values),
})
