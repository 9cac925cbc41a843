// Finds the outbox that a person means.

import { existsSync } from 'node:fs'
import { basename, dirname, join, resolve } from 'node:path'
import { parseUrl } from '../agent/request.js'
import { saipError } from '../core/signing/error.js'
import { badOption } from '../system/errors.js'
import { isBrokerUrl, readBrokerUrl } from '../system/network/broker-url.js'
import { foldersIn } from './queue/summary.js'
import { folderName, outboxesOf } from './settings.js'

export interface OutboxChoice {
  /** The identity folder. The default is `SAIP_DIR`, or else `.saip` in the home folder. */
  dir?: string
  /** The outbox: its receiver's URL, or its folder. It may be left out if the identity has only one. */
  queue?: string | URL
}

export const isUrl = (text: string | URL): boolean => /^[a-z]+:\/\//i.test(`${text}`)

export const receiverOf = (address: string | URL): { origin: string; usual: string } => {
  if (isBrokerUrl(address)) {
    const { origin, topic } = readBrokerUrl(address)
    return { origin, usual: topic }
  }
  const { protocol, origin, pathname, search } = parseUrl(address)
  if (!/^https?:$/.test(protocol)) badOption('The URL must be http, https, mqtt or mqtts')
  return { origin, usual: pathname + search }
}

/** The id in a folder's name, if the outbox speaks for another under a grant. */
const speaksFor = (folder: string): string | undefined =>
  /^(.+?)_(https?|mqtts?)_/.exec(basename(folder))?.[1]

/** Where an outbox's messages belong once they are for another receiver. A folder that the user chose stays the same. */
export const folderFor = (origin: string, folder: string): string => {
  const parent = dirname(resolve(folder))
  const isByReceiver =
    basename(parent) === 'outbox' && /(^|_)(https?|mqtts?)_/.test(basename(resolve(folder)))
  return isByReceiver ? join(parent, folderName(origin, speaksFor(folder))) : folder
}

const candidates = async ({ dir, queue }: OutboxChoice): Promise<string[]> => {
  const folders = await foldersIn(outboxesOf(dir))
  if (queue === undefined) return folders
  if (!isUrl(queue))
    return [join(outboxesOf(dir), `${queue}`), `${queue}`]
      .filter((path) => existsSync(join(path, 'outbox.json')))
      .slice(0, 1)
  const { origin } = receiverOf(queue)
  return folders.filter((folder) => basename(folder) === folderName(origin, speaksFor(folder)))
}

export const locate = async (choice: OutboxChoice): Promise<string> => {
  const found = await candidates(choice)
  if (found.length > 1)
    badOption(`Name one of these outboxes: ${found.map((folder) => basename(folder)).join(', ')}`)
  if (found[0]) return found[0]
  throw saipError(
    'SAIP_NO_OUTBOX',
    `There is no such outbox in ${outboxesOf(choice.dir)}. \`saip outbox\` lists those that are`,
  )
}
