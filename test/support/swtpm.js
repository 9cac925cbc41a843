import { once } from 'node:events'
import { mkdirSync, writeFileSync } from 'node:fs'
import { connect, createServer } from 'node:net'
import { join } from 'node:path'
import { tempDir, until } from './basics.js'
import { freePort, output, start } from './processes.js'
import { accepts } from './servers.js'

/** tpm2-tools needs the control channel on the next port. */
const freePair = () => freePort({ inARow: 2 })

/** A software TPM on loopback, which keeps its state in `dir` across a power cut. Nothing sends it Startup. */
export const startSwtpm = async (dir = tempDir()) => {
  const port = await freePair()
  const tcti = `swtpm:host=127.0.0.1,port=${port}`
  const channel = (at) => `type=tcp,bindaddr=127.0.0.1,port=${at}`
  let program
  const tpm = {
    dir,
    port,
    tcti,
    async powerOn() {
      const channels = ['--server', channel(port), '--ctrl', channel(port + 1)]
      program = start('swtpm', [
        'socket',
        '--tpm2',
        '--tpmstate',
        `dir=${dir}`,
        ...channels,
        '--flags',
        'not-need-init',
      ])
      await until('swtpm', () => accepts(port))
    },
    powerOff: () => program.stop('SIGKILL'),
    /** Runs one of tpm2-tools, such as `tool('getcap handles-transient')`. */
    tool(line) {
      const [name, ...args] = line.split(' ')
      return output(`tpm2_${name}`, args, { cwd: dir, env: { TPM2TOOLS_TCTI: tcti } })
    },
  }
  await tpm.powerOn()
  return tpm
}

/** A TPM as swtpm_setup makes one, with a certified RSA endorsement key. `roots` are its own authority's two files. */
export const startEndorsedSwtpm = async () => {
  const [dir, setup] = [tempDir(), tempDir()]
  const inSetup = (name) => join(setup, name)
  const configure = (name, settings) =>
    writeFileSync(
      inSetup(name),
      Object.entries(settings)
        .map(([key, file]) => `${key} = ${file}\n`)
        .join(''),
    )
  mkdirSync(inSetup('ca'))
  configure('ca.options', {})
  configure('ca.conf', {
    statedir: inSetup('ca'),
    signingkey: inSetup('ca/key.pem'),
    issuercert: inSetup('ca/issuer.pem'),
    certserial: inSetup('ca/serial'),
  })
  configure('setup.conf', {
    // Some distributions keep it off the PATH.
    create_certs_tool: (
      await output('sh', ['-c', 'command -v swtpm_localca || echo /usr/share/swtpm/swtpm-localca'])
    ).trim(),
    create_certs_tool_config: inSetup('ca.conf'),
    create_certs_tool_options: inSetup('ca.options'),
  })
  await output('swtpm_setup', [
    '--tpm2',
    '--tpmstate',
    dir,
    '--config',
    inSetup('setup.conf'),
    '--create-ek-cert',
  ])
  const roots = ['ca/swtpm-localca-rootca-cert.pem', 'ca/issuer.pem'].map(inSetup)
  return Object.assign(await startSwtpm(dir), { roots })
}

/** Stands before a TPM. `handle(command, pass)` gives the response; `pass()` gets the TPM's own. */
export const tpmProxy = async (tpm, handle) => {
  const pass = async (command) => {
    const socket = connect({ port: tpm.port, host: '127.0.0.1', noDelay: true })
    socket.write(command)
    const [response] = await once(socket, 'data')
    socket.destroy()
    return response
  }
  const server = createServer({ noDelay: true }, (socket) => {
    socket.on('error', () => {})
    socket.on('data', async (command) => {
      const response = await handle(command, () => pass(command))
      if (response) socket.write(response)
    })
  })
  await once(server.listen(await freePort(), '127.0.0.1').unref(), 'listening')
  return `swtpm:host=127.0.0.1,port=${server.address().port}`
}

export const isSign = (command) => command.readUInt32BE(6) === 0x15d
