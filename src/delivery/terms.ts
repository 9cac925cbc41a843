// The settings that decide how a message travels and when it counts as delivered, as words that fit in a file's name.
// A process that hands its messages to another asks for some, and the one that delivers must offer them all.

import { hash } from '../crypto/hash.js'
import { type ReceiverKey, readKey } from '../crypto/receiver-keys.js'
import type { Transport } from './transports/transport.js'

export interface Terms {
  asked: string[]
  offered: string[]
}

interface Chosen {
  receivers?: ReceiverKey | readonly ReceiverKey[]
  frame?: boolean
  audience?: string
}

const withValue = (name: string, value: string): string =>
  `${name}_${hash('sha256', value, 'hex').slice(0, 12)}`

const showKeys = (keys: ReceiverKey | readonly ReceiverKey[]): string =>
  [keys]
    .flat()
    .map((key) => Buffer.from(readKey(key)).toString('hex'))
    .sort()
    .join()

export const termsOf = ({ receivers, frame, audience }: Chosen, transport: Transport): Terms => {
  const both = [
    ...(receivers === undefined ? [] : [withValue('receiver', showKeys(receivers))]),
    ...(frame ? ['frame'] : []),
    ...(transport.terms ?? []),
  ]
  const named = withValue('audience', audience ?? transport.audience)
  // A receipt proves more than any QoS.
  const implied = receivers === undefined && !frame ? [] : ['qos']
  return { asked: audience === undefined ? both : [...both, named], offered: [...both, named, ...implied] }
}

/** The names of the settings that are asked for and not offered. */
export const unmet = (asked: string[], offered: string[]): string[] =>
  asked.filter((term) => !offered.includes(term)).map((term) => term.replace(/_.*/, ''))
