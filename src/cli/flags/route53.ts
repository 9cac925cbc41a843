import { decodeText } from '../../system/read-file.js'
import { usageError } from '../args.js'
import { readInput } from './common.js'

const MAX_LISTING = 256 * 2 ** 20

export const CURRENT = {
  current: {
    value: 'FILE',
    help: 'for --format route53: what `aws route53 list-resource-record-sets` prints for the zone',
  },
} as const

/** `otherInput` is the command's other file, since only one can be stdin. */
export const readCurrent = (
  { current, format, update }: { current?: string; format?: string; update?: string },
  otherInput: string | undefined,
): string | undefined => {
  if (current === undefined) return undefined
  if (format !== 'route53' || update !== undefined)
    usageError('--current goes with --format route53, and not with --update')
  if (current === '-' && otherInput === '-') usageError('Only one file can be read from stdin')
  return decodeText(readInput(current, MAX_LISTING))
}
