// The factory's folder of challenges: NAME.json while one waits, and NAME.used once it is answered.
// A name starts with the second at which it expires, so the folder is swept without opening a file.

import { randomBytes } from 'node:crypto'
import { existsSync } from 'node:fs'
import { readdir, rename, rm, stat } from 'node:fs/promises'
import { homedir } from 'node:os'
import { join } from 'node:path'
import { saipError } from '../../core/signing/error.js'
import { createFile, makeFolder, syncFolder } from '../../system/durable.js'
import { codeOf, fileError } from '../../system/errors.js'
import { readLimited } from '../../system/read-file.js'
import { showDate } from '../../system/time.js'
import type { TpmFacts } from './endorsement.js'

/** All that `check` prints comes from here, and nothing from the answer. */
export interface Pending {
  id: string
  txt: string
  tpm: TpmFacts
  /** SHA-256 of the right proof, in hex, so that reading the folder does not give the answer away. */
  proofHash: string
}

const VERSION = 1
const MAX_CHALLENGES = 10_000
const MAX_FILE = 2 ** 17
const OUR_FILE = /^\d{1,12}-[\da-f]{32}\.(used|json(\.[\da-f]+\.tmp)?)$/
const START_AGAIN = 'Start again with `saip attest request`'

/** Not inside an identity folder, which may be copied to a device. */
export const challengeFolder = (dir?: string): string =>
  dir || process.env.SAIP_CHALLENGES || join(homedir(), '.saip-challenges')

export const newChallengeName = (validFor: number): string =>
  `${Math.ceil(Date.now() / 1000) + validFor}-${randomBytes(16).toString('hex')}`

const expiryOf = (name: string): number => 1000 * Number.parseInt(name, 10)

const hasExpired = (name: string): boolean => Date.now() >= expiryOf(name)

/** Whoever can write in the folder can have any record pass. */
const checkPrivate = async (dir: string): Promise<void> => {
  const { mode, uid } = await stat(dir)
  if (!process.getuid || (uid === process.getuid() && !(mode & 0o022))) return
  throw saipError(
    'SAIP_FILE',
    `Other users can write in ${dir}, and so could forge a proof. Make it this user's, with mode 700, or name another folder with --challenges`,
  )
}

/** Deletes what has expired, and counts the rest. */
const sweep = async (dir: string): Promise<number> => {
  const files = (await readdir(dir)).filter((file) => OUR_FILE.test(file))
  const expired = files.filter(hasExpired)
  for (const file of expired) await rm(join(dir, file), { force: true })
  return files.length - expired.length
}

export const storePending = async (dir: string, name: string, pending: Pending): Promise<void> => {
  try {
    await makeFolder(dir)
    await checkPrivate(dir)
    if ((await sweep(dir)) >= MAX_CHALLENGES) {
      throw saipError(
        'SAIP_TOO_LARGE',
        `${dir} holds ${MAX_CHALLENGES} challenges that have not expired. Wait, or shorten --valid-for`,
      )
    }
    await createFile(join(dir, `${name}.json`), `${JSON.stringify({ version: VERSION, ...pending })}\n`)
  } catch (error) {
    throw fileError(error, `keep the challenge in ${dir}`)
  }
}

const notWaiting = (dir: string, name: string): Error =>
  existsSync(join(dir, `${name}.used`))
    ? saipError(
        'SAIP_ATTEST_REPLAY',
        `This answer is a replay: its challenge was already answered. ${START_AGAIN}`,
      )
    : saipError(
        'SAIP_ATTEST_ANSWER',
        `This answer's challenge is not in ${dir}. Run \`saip attest check\` as the user who ran \`saip attest challenge\`, with the same --challenges`,
      )

const parsePending = (path: string, text: string): Pending => {
  let stored: (Partial<Pending> & { version?: number }) | undefined
  try {
    stored = JSON.parse(text)
  } catch {}
  if ((stored?.version ?? 0) > VERSION)
    throw saipError(
      'SAIP_NEWER_FORMAT',
      `${path} is of a later format than this release reads. Upgrade saip-agent`,
    )
  if (stored?.version === VERSION && stored.id && stored.txt && stored.tpm && stored.proofHash)
    return stored as Pending
  throw saipError('SAIP_FILE', `${path} is damaged. ${START_AGAIN}`)
}

export const readPending = async (dir: string, name: string): Promise<Pending> => {
  if (hasExpired(name))
    throw saipError(
      'SAIP_ATTEST_EXPIRED',
      `The challenge expired at ${showDate(expiryOf(name))}. ${START_AGAIN}`,
    )
  const path = join(dir, `${name}.json`)
  try {
    await checkPrivate(dir)
    return parsePending(path, readLimited(path, MAX_FILE).toString())
  } catch (error) {
    throw codeOf(error) === 'ENOENT' ? notWaiting(dir, name) : fileError(error, `read ${path}`)
  }
}

/** Of any number of callers at once, only one can rename the file. */
export const spendPending = async (dir: string, name: string): Promise<void> => {
  try {
    await rename(join(dir, `${name}.json`), join(dir, `${name}.used`))
    await syncFolder(dir)
  } catch (error) {
    throw codeOf(error) === 'ENOENT'
      ? notWaiting(dir, name)
      : fileError(error, `mark the challenge as used in ${dir}`)
  }
}
