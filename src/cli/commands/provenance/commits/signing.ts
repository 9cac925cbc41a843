// The steps of someone who makes commits: record, install and sign.

import { realpathSync } from 'node:fs'
import { resolve } from 'node:path'
import { printable, quote, splitList } from '../../../../core/text.js'
import { installHook, writeSettings } from '../../../../provenance/commits/hook.js'
import { signMessageFile, stagedTree } from '../../../../provenance/commits/message-file.js'
import { commitTrailers } from '../../../../provenance/commits/sign.js'
import { openRepository } from '../../../../provenance/git/repository.js'
import { keyIdOption, tierBySuffix } from '../../../../provenance/handles/handle.js'
import { handleZoneLine, readThreshold } from '../../../../provenance/handles/record.js'
import {
  type HandleSignerOptions,
  isKeyLine,
  openHandleSigner,
  readPublicKey,
} from '../../../../provenance/handles/signer.js'
import { fingerprint, readSshPublicKey, writeSshPublicKey } from '../../../../provenance/handles/ssh-keys.js'
import { decodeText } from '../../../../system/read-file.js'
import { usageError } from '../../../args.js'
import { readCount, readInput } from '../../../flags/common.js'
import { readHandleSigner, readSignerOptions, SIGNER_CONFIG } from '../../../flags/handles.js'
import { note, print, warn } from '../../../output.js'
import type { Step } from '../../../steps.js'
import { type FLAGS, RECORD_FLAGS, SIGNER_FLAGS } from './flags.js'

const MAX_KEY_BYTES = 65536

/** It needs an agent only if no key is named. */
const publicKeyOf = async (options: HandleSignerOptions): Promise<Uint8Array> => {
  if (options.key === '-') return readSshPublicKey(decodeText(readInput('-', MAX_KEY_BYTES)))
  return options.key === undefined ? (await openHandleSigner(options)).publicKey : readPublicKey(options.key)
}

const thresholdFlag = (text: string | undefined) =>
  text === undefined
    ? text
    : (readThreshold(text) ?? usageError(`--threshold is ${quote(text)}, but must be like 2/3`))

export const record: Step<typeof FLAGS> = {
  flags: [...SIGNER_FLAGS, 'repo', 'handle-zone', 'type', 'threshold', 'members', 'compromised', 'ttl'],
  async run(values, file) {
    if (file !== undefined && values.key !== undefined) usageError('Give FILE or --key, not both')
    const key = file ?? values.key
    const options = readSignerOptions({ ...values, key }, values.repo)
    const threshold = thresholdFlag(values.threshold)
    const type = values.type ?? (threshold && 'mode')
    const isKeyless = type === 'mode' || type === 'instrument'
    if (isKeyless && key !== undefined) usageError(`A record of type ${type} has no key; leave the key out`)
    const published = {
      handle: options.handle,
      ...(!isKeyless && { publicKey: await publicKeyOf(options), keyId: options.keyId }),
      type,
      compromised: values.compromised,
      threshold,
      members: values.members === undefined ? undefined : splitList(values.members),
    }
    print(handleZoneLine(published, { handleZone: values['handle-zone'], ttl: readCount('ttl', values.ttl) }))
    const keyId = values['key-id']
    if (keyId && !values.compromised) note(`This record verifies only what is signed with --key-id ${keyId}.`)
    return undefined
  },
}

export const install: Step<typeof FLAGS> = {
  flags: [...SIGNER_FLAGS, 'repo'],
  async run(values, argument) {
    if (argument !== undefined)
      usageError(`${quote(argument)} is one argument too many. Name the key with --key`)
    const repository = await openRepository(values.repo)
    const options = readSignerOptions(values, values.repo)
    const { handle, key, keyId } = options
    if (tierBySuffix(handle) === 'speaking')
      usageError(`${handle} is a pseudonym, which may review but not commit`)
    const publicKey = await publicKeyOf(options)
    // A hook runs in another folder, and the agent may get more keys.
    const isFile = key !== undefined && key !== '-' && !isKeyLine(key)
    await writeSettings(repository, {
      [SIGNER_CONFIG.keyId]: keyId === undefined ? keyId : keyIdOption(keyId),
      [SIGNER_CONFIG.key]: isFile ? resolve(key) : writeSshPublicKey(publicKey),
      [SIGNER_CONFIG.handle]: handle,
    })
    const { path, kept, isLeftAlone } = await installHook(repository, [
      process.execPath,
      realpathSync(process.argv[1] as string),
    ])
    note(`Commits will be signed as ${handle}, with the key ${fingerprint(publicKey)}.`)
    note(`${isLeftAlone ? 'Left your own hook, which calls saip, in' : 'Wrote the hook'} ${printable(path)}.`)
    if (kept) note(`Moved the hook that was there to ${printable(kept)}. If git ran it, it still runs first.`)
    return note('`saip commits record` prints the line to publish in DNS.')
  },
}

export const sign: Step<typeof FLAGS> = {
  flags: [...SIGNER_FLAGS, ...RECORD_FLAGS, 'drafted-with', 'executed-by', 'mode'],
  async run(values, file) {
    const signer = await readHandleSigner(values)
    try {
      const { mode, 'executed-by': executedBy, 'drafted-with': draftedWith } = values
      const options = { signer, mode, executedBy, draftedWith }
      if (file === undefined)
        return print((await commitTrailers({ ...options, tree: await stagedTree() })).join('\n'))
      const { isSigned, warnings } = await signMessageFile(file, options)
      for (const { message } of warnings) warn(message)
      if (!isSigned) warn('the message has no text of its own, so it was not signed')
      return undefined
    } finally {
      signer.close()
    }
  },
}
