import { nodeBackend } from '../../../crypto/node.js'
import { readReceiverKeys } from '../../../crypto/receiver-keys.js'
import { identityFolder, readIdentityFile } from '../../../identity/folder.js'
import { readSoftwareKey } from '../../../identity/software-key.js'
import { typedName } from '../../../system/typed-id.js'
import { usageError } from '../../args.js'
import { warn } from '../../output.js'

export const ELEMENT = {
  id: {
    value: 'ID',
    help: 'with --record and no folder: for a board whose master key is in a secure element',
  },
  record: { value: 'TXT', help: "that board's record" },
} as const

export const readReceivers = ({ receiver }: { receiver: string[] }): Uint8Array[] =>
  receiver.length ? readReceiverKeys(receiver) : []

export const warnOfNoReceiver = (): void =>
  warn('With no --receiver, the board believes any receipt, and takes its time from anyone who answers')

/** The identity that goes onto a board. Wipe its seed afterwards. */
export const readBoardIdentity = (values: {
  dir?: string
  id?: string
  record?: string
}): { id: string; record: string; seed?: Uint8Array } => {
  if (!values.id !== !values.record || (values.id && values.dir))
    usageError('Give --dir, or both --id and --record')
  if (values.id && values.record) return { id: typedName(values.id), record: values.record }
  const dir = identityFolder(values.dir)
  const { id, record, key } = readIdentityFile(dir)
  if (key.type !== 'software')
    return usageError('A key in a TPM cannot move to a board. Make an identity with a software key')
  return { id, record, seed: readSoftwareKey(dir, key, record, nodeBackend()).seed }
}
