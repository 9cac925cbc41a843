import type { NetworkOptions } from '../../system/network/options.js'
import { decodeText } from '../../system/read-file.js'
import type { Values } from '../args.js'
import { readInput } from './common.js'

export const NETWORK = {
  proxy: {
    value: 'URL',
    help: 'go through this HTTP proxy, or with `env` through $HTTPS_PROXY or $HTTP_PROXY; $NO_PROXY is obeyed',
  },
  'tls-ca': { value: 'FILE', help: "trust these certificates, in PEM, in place of the system's" },
  'tls-cert': { value: 'FILE', help: 'a client certificate, in PEM' },
  'tls-key': { value: 'FILE', help: 'and its key' },
} as const

const MAX_PEM = 2 ** 20

export const readNetwork = (values: Partial<Values<typeof NETWORK>>): NetworkOptions => {
  const files = [values['tls-ca'], values['tls-cert'], values['tls-key']]
  const [ca, cert, key] = files.map((file) =>
    file === undefined ? file : decodeText(readInput(file, MAX_PEM)),
  )
  return {
    proxy: values.proxy,
    tls: files.some((file) => file !== undefined) ? { ca, cert, key } : undefined,
  }
}
