// What the flags of `saip serve` mean, and which go together.

import { lstatSync, realpathSync } from 'node:fs'
import { hostname, networkInterfaces } from 'node:os'
import { basename, dirname, join, resolve } from 'node:path'
import { canReadAgain } from '../../../../collector/file-watch.js'
import { isDatabaseUrl, showOut } from '../../../../collector/stores/open.js'
import { isAudience } from '../../../../core/signing/forms.js'
import { chooseBackend } from '../../../../crypto/choose.js'
import { hash } from '../../../../crypto/hash.js'
import type { MasterKey } from '../../../../crypto/master-key.js'
import { readIdentityFile } from '../../../../identity/folder.js'
import { openKey } from '../../../../identity/master-key.js'
import { readEndpoint } from '../../../../system/endpoint.js'
import { readBrokerUrl } from '../../../../system/network/broker-url.js'
import { usageError } from '../../../args.js'
import { readCount } from '../../../flags/common.js'
import type { ServeValues } from './flags.js'

const MAX_WORKERS = 256

/** The names by which a listening address can be reached without any DNS entry of its own. */
const ownNames = (address: string): string[] => {
  if (address === '127.0.0.1' || address === '::1') return [address, 'localhost']
  if (address !== '0.0.0.0' && address !== '::') return [address]
  const addresses = Object.values(networkInterfaces()).flatMap((list = []) =>
    list.map((entry) => entry.address),
  )
  return [hostname().toLowerCase(), 'localhost', ...addresses].filter(isAudience)
}

const readReceiptKey = async (dir: string | undefined): Promise<MasterKey | undefined> =>
  dir === undefined ? undefined : openKey(dir, readIdentityFile(dir), await chooseBackend())

/** A new password does not change it, and the broker learns nothing of one. */
const defaultClientId = (out: string): string => {
  const place = isDatabaseUrl(out) ? showOut(out) : resolve(out)
  return `saip-${hash('sha256', `${hostname()} ${place}`, 'hex').slice(0, 16)}`
}

/** Beside the file that the path leads to. Hidden, so that a pattern for the log and its rotations does not take it in. */
const defaultFleetFile = (out: string): string | undefined => {
  if (isDatabaseUrl(out) || !canReadAgain(resolve(out))) return undefined
  let file = out
  try {
    if (lstatSync(out).isSymbolicLink()) file = realpathSync(out)
  } catch {
    // It is yet to be made.
  }
  return join(dirname(file), `.${basename(file)}.fleet`)
}

const checkTogether = (values: ServeValues): void => {
  if (!values.listen && !values.mqtt) usageError('Give --listen, --mqtt, or both')
  if (!values.mqtt !== !values.topic.length) usageError('--mqtt and --topic go together')
  if (!values['tls-cert'] !== !values['tls-key']) usageError('--tls-cert and --tls-key go together')
  if (values.mqtt && !values['mqtt-cert'] !== !values['mqtt-key'])
    usageError('--mqtt-cert and --mqtt-key go together')
  if (!values.admin && (values['admin-host'].length || values['fleet-file'] !== undefined))
    usageError('--admin-host and --fleet-file are for the fleet page, which needs --admin')
}

/** It names all that is missing at once. */
const checkSharing = (values: ServeValues, out: string): void => {
  const needs = [
    !(values.redis ?? process.env.SAIP_REDIS) && '--redis URL, to share nonces, rates and sanctions',
    !isDatabaseUrl(out) && '--out postgres://user@host/database, since a file can have only one writer',
    !values.listen && "--listen, since a broker's messages are taken in order by one worker",
    ...(['zone', 'asn-db'] as const).map((flag) => {
      const path = values[flag]
      return path !== undefined && !canReadAgain(path) && `a regular file for --${flag}, which each one reads`
    }),
  ].filter(Boolean)
  if (needs.length) usageError(`Several workers need ${needs.join('; and ')}. Or leave out --workers`)
}

export const readSettings = async (values: ServeValues) => {
  const out =
    (values.out ?? process.env.SAIP_OUT) || usageError('--out is missing. Give it, or set $SAIP_OUT')
  checkTogether(values)
  const [listen, admin] = [values.listen, values.admin].map((text) =>
    text === undefined ? text : readEndpoint(text),
  )
  const [maxBody, maxNonces, maxDevices, timeout = 20, maxAge, workers = 1] = (
    ['max-body', 'max-nonces', 'max-devices', 'timeout', 'max-age', 'workers'] as const
  ).map((flag) => readCount(flag, values[flag]))
  if (workers > MAX_WORKERS) usageError(`--workers can be at most ${MAX_WORKERS}. Give one for each core`)
  if (workers > 1) checkSharing(values, out)
  const own = [
    ...(listen ? ownNames(listen.address) : []),
    ...(values.mqtt ? [readBrokerUrl(values.mqtt).host] : []),
  ]
  return {
    out,
    listen,
    audience: values.audience.length ? values.audience : [...new Set(own)],
    receiptKey: await readReceiptKey(values['receipt-dir']),
    maxBody,
    maxNonces,
    maxDevices,
    timeoutMs: 1000 * Math.min(timeout, 86400),
    trustProxy: values['trust-proxy'],
    prefix: values.prefix,
    refused: values.refused,
    admin,
    adminHosts: values['admin-host'],
    fleetFile: admin && (values['fleet-file'] ?? defaultFleetFile(out)),
    subscription: values.mqtt
      ? {
          url: values.mqtt,
          topic: values.topic,
          clientId: values['client-id'] ?? defaultClientId(out),
          proxy: values.proxy,
          maxAge,
        }
      : undefined,
    workers,
  }
}

export type Settings = Awaited<ReturnType<typeof readSettings>>
