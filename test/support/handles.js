import { createPrivateKey, createPublicKey, sign } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { staticRecords } from '../../dist/dns/source.js'
import { sha256, tempDir, until } from './basics.js'
import { output, run, start } from './processes.js'

// No test, and nothing that it starts, may reach the agent of whoever runs it.
delete process.env.SSH_AUTH_SOCK

const sshString = (...parts) => {
  const bytes = Buffer.concat(parts.map((part) => Buffer.from(part)))
  return Buffer.concat([Buffer.from(bytes.length.toString(16).padStart(8, '0'), 'hex'), bytes])
}

const openSshPrivateKey = (blob, seed, publicKey, comment) => {
  const secrets = Buffer.concat([Buffer.alloc(8), blob, sshString(seed, publicKey), sshString(comment)])
  const padding = [1, 2, 3, 4, 5, 6, 7].slice(0, -secrets.length & 7)
  const head = [Buffer.from('openssh-key-v1\0'), sshString('none'), sshString('none'), sshString('')]
  const file = Buffer.concat([...head, Buffer.of(0, 0, 0, 1), sshString(blob), sshString(secrets, padding)])
  const lines = file.toString('base64').match(/.{1,70}/g)
  return `-----BEGIN OPENSSH PRIVATE KEY-----\n${lines.join('\n')}\n-----END OPENSSH PRIVATE KEY-----\n`
}

/**
 * A handle with a key that follows from `seedText`, made without the code under test. It serves as a `HandleSigner`.
 * `params` is added to its record, as in `'kid=old; status=compromised'`. `zone` is for a handle with no dot.
 */
export const testHandle = (handle, { seedText = handle, keyId = 'k1', params, zone } = {}) => {
  const seed = sha256(seedText)
  const der = Buffer.concat([Buffer.from('302e020100300506032b657004220420', 'hex'), seed])
  const privateKey = createPrivateKey({ key: der, format: 'der', type: 'pkcs8' })
  const publicKey = createPublicKey(privateKey).export({ format: 'der', type: 'spki' }).subarray(-32)
  const key = `ed25519:${publicKey.toString('base64url')}`
  const blob = Buffer.concat([sshString('ssh-ed25519'), sshString(publicKey)])
  const sshLine = `ssh-ed25519 ${blob.toString('base64')} ${handle}`
  let files
  return {
    handle,
    keyId,
    publicKey,
    privateKey,
    key,
    sshLine,
    name: `_alter.${zone ?? handle.slice(1).replace(/\.(bot|speaking)$/, '')}`,
    txt: `v=alter1; h=${handle}; pk=${key}${params ? `; ${params}` : ''}`,
    /** The value of an `Identity-Key-Id`. */
    did: `did:alter:${handle}#${keyId}`,
    /** The value of an `Identity-Signature` over these bytes. */
    signature: (bytes) => `ed25519:${sign(null, Buffer.from(bytes), privateKey).toString('base64url')}==`,
    sign: async (bytes) => sign(null, bytes, privateKey),
    close() {},
    /** Paths of the key as `ssh` (OpenSSH, private), `pub` and `pem` (PKCS #8). */
    get files() {
      if (files) return files
      const ssh = join(tempDir(), 'id_ed25519')
      files = { ssh, pub: `${ssh}.pub`, pem: `${ssh}.pem` }
      writeFileSync(ssh, openSshPrivateKey(blob, seed, publicKey, handle), { mode: 0o600 })
      writeFileSync(files.pub, `${sshLine}\n`)
      writeFileSync(files.pem, privateKey.export({ format: 'pem', type: 'pkcs8' }), { mode: 0o600 })
      return files
    },
  }
}

/** A `RecordSource` of test handles, or of any `{ name, txt }`. */
export const handleRecords = (...entries) => {
  const byName = {}
  for (const { name, txt } of entries) byName[name] = [...(byName[name] ?? []), txt]
  return staticRecords(byName)
}

/** The path of a zone file with the same. */
export const handleZoneFile = (...entries) => {
  const path = join(tempDir(), 'handles.zone')
  const strings = (txt) => txt.match(/.{1,255}/g).join('" "')
  writeFileSync(path, entries.map(({ name, txt }) => `${name}. 300 IN TXT "${strings(txt)}"\n`).join(''))
  return path
}

/** A real ssh-agent that holds these test handles' keys, or key files. Give `env` to whatever signs, and call `stop`. */
export const sshAgent = async (...keys) => {
  const socket = join(tempDir(), 'agent')
  const env = { SSH_AUTH_SOCK: socket }
  const agent = start('ssh-agent', ['-D', '-a', socket])
  // Status 1 is an agent with no keys, and 2 is no agent.
  await until('ssh-agent', async () => (await run('ssh-add', ['-l'], { env })).status === 1)
  const add = (...more) =>
    output(
      'ssh-add',
      more.map((key) => key.files?.ssh ?? key),
      { env },
    )
  if (keys.length) await add(...keys)
  return { socket, env, add, stop: agent.stop }
}
