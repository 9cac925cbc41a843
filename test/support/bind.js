import { randomBytes } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { tempDir, until } from './basics.js'
import { freePort, start } from './processes.js'
import { ZONE } from './real-dns.js'

/** A zone file that holds `lines`. */
export const zoneText = (lines = [], zone = ZONE) =>
  `$ORIGIN ${zone}.\n$TTL 300\n@ SOA ns root 1 3600 600 86400 1\n@ NS ns\nns A 127.0.0.1\n${lines.join('\n')}\n`

/** A new TSIG key, as both named.conf and a key file have it. */
export const bindKey = (name, algorithm = 'hmac-sha256') =>
  `key "${name}" {\n\talgorithm ${algorithm};\n\tsecret "${randomBytes(32).toString('base64')}";\n};\n`

/**
 * BIND 9 on loopback. `config` is named.conf after its options, and `files` is what that names, by file name.
 * It asks nobody anything by itself: it has no recursion, trust anchors, notifies or control channel.
 */
export const startNamed = async (config, files = {}) => {
  const [dir, port] = [tempDir(), await freePort()]
  for (const [name, text] of Object.entries(files)) writeFileSync(join(dir, name), text)
  writeFileSync(
    join(dir, 'named.conf'),
    `options {
  directory "${dir}";
  listen-on port ${port} { 127.0.0.1; };
  listen-on-v6 { none; };
  automatic-interface-scan no;
  recursion no;
  dnssec-validation no;
  trust-anchor-telemetry no;
  notify no;
  pid-file none;
  session-keyfile none;
};
controls { };
${config}
`,
  )
  const named = start('named', ['-g', '-4', '-n', '1', '-c', join(dir, 'named.conf')])
  await until('BIND', () => {
    if (/ running$/m.test(named.stderr)) return true
    throw new Error(named.stderr)
  })
  return {
    server: `127.0.0.1:${port}`,
    port,
    dir,
    log: () => named.stderr,
    stop: () => named.stop('SIGKILL'),
  }
}

/** BIND with one zone that holds `lines`, which the key `factory` may update. */
export const startBind = async (lines = []) => {
  const tsig = bindKey('factory')
  const named = await startNamed(
    `${tsig}zone "${ZONE}" { type primary; file "zone"; allow-update { key factory; }; };`,
    { zone: zoneText(lines), tsig },
  )
  return {
    ...named,
    update: { server: named.server, tsig },
    flags: ['--update', named.server, '--tsig-file', join(named.dir, 'tsig')],
  }
}
