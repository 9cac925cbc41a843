import { hostAudience } from '../../core/audience.js'
import { badOption } from '../errors.js'
import type { Destination } from './options.js'

export interface BrokerUrl extends Destination {
  /** Scheme, host and port: safe to show. */
  origin: string
  /** From the URL's path. */
  topic: string
  username?: string
  password?: string
}

export const isBrokerUrl = (address: string | URL): boolean => /^mqtts?:/i.test(`${address}`)

const decode = (text: string): string => {
  try {
    return decodeURIComponent(text)
  } catch {
    return badOption('The URL of the broker has a "%" that starts no escape; write it as %25')
  }
}

export const readBrokerUrl = (address: string | URL): BrokerUrl => {
  const [, typed = '', authority, path = ''] = /^(mqtts?):\/\/([^/]+)\/?(.*)$/is.exec(`${address}`) ?? []
  // Only under http is a host name lower-cased and put in punycode.
  if (!authority || !URL.canParse(`http://${authority}`))
    return badOption('The broker must be like mqtt://host:1883/topic, or mqtts://')
  const url = new URL(`http://${authority}`)
  const scheme = typed.toLowerCase()
  const port = Number(/:(\d+)$/.exec(authority)?.[1] ?? (scheme === 'mqtts' ? 8883 : 1883))
  return {
    scheme,
    host: hostAudience(url.hostname),
    port,
    origin: `${scheme}://${url.hostname}:${port}`,
    topic: decode(path),
    username: decode(url.username) || undefined,
    password: decode(url.password) || undefined,
  }
}
