// The system's resolvers. Node reads them once only, and drops the `%eth0` without which a link-local address is useless.

import dns from 'node:dns'
import { networkInterfaces } from 'node:os'
import { type Endpoint, readEndpoint } from '../system/endpoint.js'
import { readLimited } from '../system/read-file.js'

const MAX_FILE = 65536
const RECHECK_MS = 1000

/** systemd-resolved writes an interface's number, and Node's sockets take only its name. */
const withInterfaceName = (address: string): string =>
  address.replace(/(?<=%)\d+$/, (index) => {
    const found = Object.entries(networkInterfaces()).find(([, addresses]) =>
      addresses?.some(({ scopeid }) => scopeid === +index),
    )
    return found?.[0] ?? index
  })

/** Like the C library, it passes over what it cannot read. */
const serversIn = (path: string): Endpoint[] => {
  const orNone = <T>(read: () => T[]): T[] => {
    try {
      return read()
    } catch {
      return []
    }
  }
  const text = () => readLimited(path, MAX_FILE).toString()
  return orNone(() => text().match(/(?<=^[ \t]*nameserver[ \t]+)[^\s#;]+/gm) ?? []).flatMap((address) =>
    orNone(() => [readEndpoint(withInterfaceName(address), 53)]),
  )
}

const toEndpoints = (servers: string[]): Endpoint[] => servers.map((server) => readEndpoint(server, 53))

/** A new resolver reads the system's settings afresh. */
const nodeReads = (): string[] => new dns.Resolver().getServers()

/** What Node says for as long as the program has not called `dns.setServers`. */
let nodeDefault: string | undefined

/** Returns what gives the resolvers of the moment: the program's choice, or else the system's. */
export const systemServers = (path = '/etc/resolv.conf'): (() => Endpoint[]) => {
  nodeDefault ??= nodeReads().join()
  // Node fixes its own list on first use, which must be before the system's can change.
  dns.getServers()
  let servers: Endpoint[] = []
  let checked = Number.NEGATIVE_INFINITY
  return () => {
    const chosen = dns.getServers()
    if (chosen.join() !== nodeDefault) return toEndpoints(chosen)
    if (performance.now() - checked >= RECHECK_MS) {
      checked = performance.now()
      servers = serversIn(path)
      if (!servers.length) servers = toEndpoints(nodeReads())
    }
    return servers
  }
}
