import { statSync } from 'node:fs'
import { join } from 'node:path'
import { nodeBackend } from '../crypto/node.js'
import { messageOf } from '../system/errors.js'
import { type Finding, fail, ok, warn } from '../system/finding.js'
import { explainFailure } from '../system/network/failure.js'
import { fetcherFor } from '../system/network/fetcher.js'
import { destinationOf, type NetworkOptions } from '../system/network/options.js'
import { EARLIEST_MS, showDate } from '../system/time.js'
import { cloneWarning } from './board.js'
import { type IdentityFile, parsedRecord } from './folder.js'
import { openKey } from './master-key.js'
import { checkMac } from './real-mac.js'

const SET_CLOCK = 'Set it, or turn on NTP: `timedatectl set-ntp true`'

/** With a URL, the clock is compared with that server's. */
export const diagnoseClock = async (url?: string, network: NetworkOptions = {}): Promise<Finding> => {
  const says = `This clock says ${showDate(Date.now())}`
  if (Date.now() < EARLIEST_MS) return fail('clock', `${says}, so it was never set`, SET_CLOCK)
  if (!url) return ok('clock', `${says} (give --url to compare it with a receiver's)`)
  const fetcher = await fetcherFor(network)
  let response: Response
  try {
    response = await fetcher.fetch(new URL(url), {
      method: 'HEAD',
      redirect: 'manual',
      signal: AbortSignal.timeout(10_000),
    })
  } catch (error) {
    const how = URL.canParse(url) ? ` ${explainFailure(error, destinationOf(new URL(url)), network)}` : ''
    return fail('clock', `The receiver gave no answer${how}`, 'Check the URL and the network')
  } finally {
    fetcher.close()
  }
  const apart = Math.round(Math.abs(Date.parse(response.headers.get('date') ?? '') - Date.now()) / 1000)
  if (Number.isNaN(apart))
    return fail('clock', 'The receiver gave no answer with a Date', 'Check the URL and the network')
  const text = `${says}, ${apart} s from the receiver's`
  return apart <= 60 ? ok('clock', text) : (apart > 300 ? fail : warn)('clock', text, SET_CLOCK)
}

const diagnoseKey = async (dir: string, file: IdentityFile, tcti?: string): Promise<Finding> => {
  try {
    const key = await openKey(dir, file, nodeBackend(), tcti)
    await Promise.resolve(key.sign(Buffer.from('saip-key-check'))).finally(() => key.close?.())
  } catch (error) {
    return fail('key', messageOf(error))
  }
  if (file.key.type === 'tpm') return ok('key', `The TPM signs with the key at ${file.key.handle}`)
  const path = join(dir, file.key.file)
  return statSync(path).mode & 0o077
    ? warn('key', 'Other users can read the key', `Run \`chmod 600 ${path}\``)
    : ok('key', 'The software key signs')
}

const diagnoseMac = ({ id, record }: IdentityFile): Finding => {
  const { mac, macType } = parsedRecord(record)
  if (!mac || macType !== 'real') return ok('mac', mac ? `${mac} is virtual` : 'The record has none')
  try {
    checkMac(mac, id)
    return ok('mac', `This hardware has ${mac}`)
  } catch (error) {
    return fail('mac', messageOf(error))
  }
}

const diagnoseBoard = ({ id, board }: IdentityFile): Finding[] => {
  const warning = cloneWarning(id, board)
  return warning ? [fail('board', warning)] : []
}

export const diagnoseDevice = async (dir: string, file: IdentityFile, tcti?: string): Promise<Finding[]> => [
  await diagnoseKey(dir, file, tcti),
  diagnoseMac(file),
  ...diagnoseBoard(file),
  ...((file.next ?? file.previous)
    ? [warn('rotation', 'A rotation is not finished', 'Run `saip rotate`')]
    : []),
]
