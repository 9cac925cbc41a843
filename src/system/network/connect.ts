// Connections through a proxy, or with certificates of the user's own. HTTP and MQTT share them.

import { once } from 'node:events'
import { request } from 'node:http'
import { connect, isIP, type Socket } from 'node:net'
import { type ConnectionOptions, connect as connectTls, createSecureContext } from 'node:tls'
import { showEndpoint } from '../endpoint.js'
import { badOption, codeOf } from '../errors.js'
import { type Destination, type HttpProxy, type NetworkOptions, usesTls } from './options.js'

/** Finds a wrong file now, and not at each attempt to connect. */
export const checkTls = (tls: NetworkOptions['tls'] = {}): void => {
  if (!tls.cert !== !tls.key)
    badOption('A client certificate and its key go together: --tls-cert and --tls-key')
  if (tls.ca !== undefined && !`${tls.ca}`.includes('CERTIFICATE-----'))
    badOption('The certificates to trust (--tls-ca) must be PEM. Convert DER with `openssl x509 -inform der`')
  try {
    createSecureContext(tls)
  } catch (error) {
    badOption(`The client certificate and key must be a pair, in PEM with no passphrase (${codeOf(error)})`)
  }
}

/** Begins to connect, over `socket` if one is given. */
export const openSocket = (to: Destination, tls: ConnectionOptions = {}, socket?: Socket): Socket => {
  const { host, port } = to
  if (!usesTls(to)) return socket ?? connect({ host, port, noDelay: true })
  return connectTls({ servername: isIP(host) ? undefined : host, ...tls, host, port, socket }).setNoDelay()
}

/** A proxy is trusted as a server is, but is never shown our certificate. */
export const openProxy = (proxy: HttpProxy, tls: NetworkOptions['tls']): Socket =>
  openSocket(proxy, { ca: tls?.ca })

/** A connection to `to`, which the proxy passes on unread (RFC 9110, 9.3.6). */
export const openTunnel = async (
  proxy: HttpProxy,
  to: Destination,
  tls: NetworkOptions['tls'],
  signal: AbortSignal,
): Promise<Socket> => {
  const path = showEndpoint({ address: to.host, port: to.port })
  const headers = { Host: path, ...proxy.headers }
  const asking = request({
    method: 'CONNECT',
    path,
    headers,
    signal,
    createConnection: () => openProxy(proxy, tls),
  })
  const [{ statusCode }, socket] = await once(asking.end(), 'connect')
  if (statusCode >= 200 && statusCode < 300) return socket
  socket.destroy()
  throw Object.assign(new Error(`the proxy answered ${statusCode}`), { proxyStatus: statusCode })
}
