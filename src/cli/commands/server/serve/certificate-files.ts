import { X509Certificate } from 'node:crypto'
import { type Certificates, checkPair } from '../../../../collector/certificates.js'
import { FileWatch } from '../../../../collector/file-watch.js'
import { badOption } from '../../../../system/errors.js'
import { decodeText } from '../../../../system/read-file.js'
import { readInput } from '../../../flags/common.js'
import type { ServeValues } from './flags.js'
import type { Log } from './log.js'

interface Source {
  what: string
  paths: string[]
  /** Throws unless they are fit for use. */
  read(): { certificates: Certificates; remark?: string }
}

const MAX_PEM = 2 ** 20

const readPem = (path: string): string => decodeText(readInput(path, MAX_PEM))

const pairSource = (name: 'tls' | 'mqttTls', what: string, cert: string, key: string): Source => ({
  what,
  paths: [cert, key],
  read() {
    const pair = { cert: readPem(cert), key: readPem(key) }
    const expires = checkPair(what, pair)
    const remark = `it ${+expires < Date.now() ? 'expired' : 'expires'} at ${expires.toJSON()}`
    return { certificates: { [name]: pair }, remark }
  },
})

const authoritySource = (path: string): Source => ({
  what: "broker's authority",
  paths: [path],
  read() {
    const mqttCa = readPem(path)
    try {
      new X509Certificate(mqttCa)
    } catch {
      badOption(`${path} (--mqtt-ca) must be PEM. Convert DER with \`openssl x509 -inform der\``)
    }
    return { certificates: { mqttCa } }
  },
})

const sourcesOf = (values: ServeValues): Source[] => {
  const { 'tls-cert': cert, 'tls-key': key, 'mqtt-cert': ownCert, 'mqtt-key': ownKey, 'mqtt-ca': ca } = values
  const sources: Source[] = []
  if (cert && key) sources.push(pairSource('tls', 'TLS certificate', cert, key))
  if (values.mqtt && ownCert && ownKey)
    sources.push(pairSource('mqttTls', 'client certificate', ownCert, ownKey))
  if (values.mqtt && ca) sources.push(authoritySource(ca))
  return sources
}

/** The certificates that the flags name. */
export class CertificateFiles {
  /** The last good ones. It is kept up to date in place. */
  readonly current: Certificates = {}
  readonly #sources: (Source & { watch: FileWatch })[]

  constructor(values: ServeValues, log: Log) {
    this.#sources = sourcesOf(values).map((source) => ({
      ...source,
      watch: new FileWatch(source.what, source.paths, log),
    }))
    for (const source of this.#sources) Object.assign(this.current, source.read().certificates)
  }

  follow(renew: (certificates: Certificates) => void): void {
    for (const { watch, read } of this.#sources) {
      watch.start(() => {
        const { certificates, remark } = read()
        renew(certificates)
        Object.assign(this.current, certificates)
        return remark
      })
    }
  }

  readAgain(): void {
    for (const { watch } of this.#sources) watch.readAgain()
  }

  stop(): void {
    for (const { watch } of this.#sources) watch.stop()
  }
}
