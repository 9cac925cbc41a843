import { randomBytes } from 'node:crypto'
import { Resolver } from 'node:dns/promises'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { tempDir, until } from './basics.js'
import { freePort, output, start } from './processes.js'

export const ZONE = 'acme.example'

const resolverAt = (server, timeout = 5000) => {
  const resolver = new Resolver({ timeout, tries: 1 })
  resolver.setServers([server])
  return resolver
}

const answers = (server, program, zone = ZONE) => {
  const resolver = resolverAt(server, 200)
  return until(`DNS at ${server}`, () =>
    resolver.resolveSoa(zone).catch((error) => Promise.reject(new Error(`${error.code} ${program.stderr}`))),
  )
}

/** Knot on loopback, signing one zone that holds `lines`. */
export const startKnot = async (lines = [], { sign = true, negativeTtl = 1 } = {}) => {
  const secret = `//${randomBytes(32).toString('base64').slice(2)}`
  const [dir, port] = [tempDir(), await freePort()]
  const config = join(dir, 'knot.conf')
  writeFileSync(
    join(dir, `${ZONE}.zone`),
    `$ORIGIN ${ZONE}.\n@ 300 SOA ns root 1 3600 600 86400 ${negativeTtl}\n@ 300 NS ns\nns 300 A 127.0.0.1\n${lines.join('\n')}\n`,
  )
  writeFileSync(
    config,
    `server:
  rundir: ${dir}
  listen: 127.0.0.1@${port}
database:
  storage: ${dir}
log:
  - target: stderr
    any: warning
key:
  - id: factory
    algorithm: hmac-sha256
    secret: ${secret}
acl:
  - id: updates
    key: factory
    action: update
zone:
  - domain: ${ZONE}
    acl: updates
    storage: ${dir}
    dnssec-signing: ${sign ? 'on' : 'off'}
`,
  )
  const server = `127.0.0.1:${port}`
  const tsig = `hmac-sha256:factory:${secret}`
  writeFileSync(join(dir, 'tsig'), tsig)
  const knot = start('knotd', ['-c', config])
  await answers(server, knot)
  return {
    server,
    port,
    stop: knot.stop,
    update: { server, tsig },
    flags: ['--update', server, '--tsig-file', join(dir, 'tsig')],
    /** What another client than ours is served: each record's strings. */
    txt: (name) =>
      resolverAt(server)
        .resolveTxt(name)
        .catch(() => []),
    serial: async () => (await resolverAt(server).resolveSoa(ZONE)).serial,
    control: (...args) => output('knotc', ['-c', config, '--blocking', ...args]),
    trustAnchor: async () => (await output('keymgr', ['-c', config, ZONE, 'ds'])).split('\n')[0],
  }
}

/** A validating Unbound that knows only Knot: its every query goes there, and none to the root servers. */
export const startUnbound = async (knot, trustAnchor) => {
  const [dir, port] = [tempDir(), await freePort()]
  const config = join(dir, 'unbound.conf')
  writeFileSync(
    config,
    `server:
  interface: 127.0.0.1@${port}
  outgoing-interface: 127.0.0.1
  # It would ask from any port, also one that another test is about to listen on.
  outgoing-port-avoid: 0-32767
  do-ip6: no
  do-not-query-localhost: no
  username: ""
  chroot: ""
  directory: "${dir}"
  pidfile: ""
  use-syslog: no
  trust-anchor-signaling: no
  aggressive-nsec: yes
  trust-anchor: "${trustAnchor}"
  local-zone: "ready.test." static
  local-data: "ready.test. SOA ns root 1 1 1 1 1"
stub-zone:
  name: "${ZONE}"
  stub-addr: 127.0.0.1@${knot.port}
forward-zone:
  name: "."
  forward-addr: 127.0.0.1@${knot.port}
`,
  )
  const server = `127.0.0.1:${port}`
  const unbound = start('unbound', ['-d', '-c', config])
  await answers(server, unbound, 'ready.test')
  return { server, stop: unbound.stop }
}
