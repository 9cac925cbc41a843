import { planDelegation } from '../core/delegation.js'
import { readRecord } from '../core/record-read.js'
import { saipError } from '../core/signing/error.js'
import type { MasterKey } from '../crypto/master-key.js'
import { nodeBackend } from '../crypto/node.js'
import { countOption } from '../system/errors.js'
import { identityFolder, readIdentityFile } from './folder.js'
import { openMasterKey } from './master-key.js'

/** All that a delegate needs in order to speak for an id. It holds no secret. */
export interface Grant {
  version: 1
  id: string
  record: string
  token: string
}

export interface TokenOptions {
  /** The delegate's public key. */
  to: Uint8Array
  /** How long the token lasts. The default is the record's `dlg-max`. */
  seconds?: number
  /** When it starts, in Unix seconds. The default is now. */
  from?: number
  /** The paths that it covers. The default is the intent's scope. */
  scope?: string[]
}

/** The life of a token, if the record allows it. */
export const tokenLife = (record: string, seconds: number | undefined): number => {
  const most = readRecord(record)?.dlgMax
  const life = countOption("The token's life", seconds, most ?? 1)
  if (most && life <= most) return life
  const allowed = most ? `tokens of up to ${most} s, not ${life} s` : 'no delegation'
  throw saipError(
    'SAIP_BAD_DELEGATION',
    `The record allows ${allowed}. It needs --max-delegation ${seconds ?? 'SECONDS'}`,
  )
}

export const signToken = async (
  id: string,
  record: string,
  master: MasterKey,
  options: TokenOptions,
): Promise<string> => {
  const {
    to: key,
    from = Math.floor(Date.now() / 1000),
    scope = readRecord(record)?.intent?.scope ?? ['*'],
  } = options
  const plan = planDelegation(id, { key, from, until: from + tokenLife(record, options.seconds), scope })
  return plan.token(await master.sign(plan.message))
}

/** Lets another key speak for the identity in a folder. Only a new master key can take it back early. */
export const delegate = async (options: TokenOptions & { dir?: string; tpm?: string }): Promise<Grant> => {
  const dir = identityFolder(options.dir)
  const file = readIdentityFile(dir)
  const { id, record } = file
  const master = await openMasterKey(dir, file, nodeBackend(), options.tpm)
  try {
    return { version: 1, id, record, token: await signToken(id, record, master, options) }
  } finally {
    await master.close?.()
  }
}
