// A client of ssh-agent (draft-miller-ssh-agent). For an Ed25519 key, the agent signs exactly the bytes that it is given.

import { connect } from 'node:net'
import { saipError } from '../../core/signing/error.js'
import { printable, quote } from '../../core/text.js'
import { codeOf, messageOf } from '../../system/errors.js'
import { join, Reader, u32 } from '../../system/marshal.js'
import { ED25519, fingerprint, keyBlob, sshString, takeString } from './ssh-keys.js'

const [REQUEST_IDENTITIES, IDENTITIES_ANSWER, SIGN_REQUEST, SIGN_RESPONSE] = [11, 12, 13, 14]

/** OpenSSH's own limit, either way. */
const MAX_MESSAGE = 256 * 1024
/** What is left of that for the bytes to sign. */
export const MAX_AGENT_DATA = MAX_MESSAGE - 64
/** An agent may ask its user to confirm. */
const TIMEOUT_S = 120

export const agentError = (message: string): Error => saipError('SAIP_SSH_AGENT', message)

const garbled = (): Error => agentError('The reply of ssh-agent cannot be read; check SSH_AUTH_SOCK')

const exchange = (path: string, request: Buffer): Promise<Reader> =>
  new Promise((resolve, reject) => {
    const socket = connect({ path })
    let received = Buffer.alloc(0)
    const fail = (why: string): void => {
      socket.destroy()
      reject(
        agentError(`The ssh-agent at ${quote(path)} ${why}. Start one with \`eval "$(ssh-agent)"; ssh-add\``),
      )
    }
    socket.setTimeout(1000 * TIMEOUT_S, () => fail(`did not answer in ${TIMEOUT_S} s`))
    socket.on('error', (error) => fail(`cannot be reached (${codeOf(error) ?? printable(messageOf(error))})`))
    socket.on('end', () => fail('hung up'))
    socket.on('data', (bytes: Buffer) => {
      received = Buffer.concat([received, bytes])
      if (received.length < 4) return
      const length = received.readUInt32BE()
      if (length > MAX_MESSAGE) return fail('does not answer as one')
      if (received.length < 4 + length) return
      socket.destroy()
      resolve(new Reader(received.subarray(4, 4 + length), garbled))
    })
    socket.write(sshString(request))
  })

export interface AgentKey {
  /** None for a key that is not plain Ed25519. */
  publicKey?: Uint8Array
  comment: string
}

/** A locked agent lists nothing. */
export const listAgentKeys = async (socket: string): Promise<AgentKey[]> => {
  const reply = await exchange(socket, Buffer.of(REQUEST_IDENTITIES))
  if (reply.take(1)[0] !== IDENTITIES_ANSWER)
    throw agentError('ssh-agent refused to list its keys; unlock it')
  const keys: AgentKey[] = []
  for (let left = reply.u32(); left > 0; left--) {
    const [blob, comment] = [takeString(reply), takeString(reply).toString()]
    const tail = Uint8Array.from(blob.subarray(-32))
    keys.push({ publicKey: tail.length === 32 && keyBlob(tail).equals(blob) ? tail : undefined, comment })
  }
  return keys
}

export const signWithAgent = async (
  socket: string,
  publicKey: Uint8Array,
  data: Uint8Array,
): Promise<Uint8Array> => {
  if (data.length > MAX_AGENT_DATA) {
    const why = `ssh-agent signs at most ${MAX_AGENT_DATA} bytes, and this is ${data.length}`
    throw saipError('SAIP_TOO_LARGE', `${why}; give a private key file with --key`)
  }
  const request = join(Buffer.of(SIGN_REQUEST), sshString(keyBlob(publicKey)), sshString(data), u32(0))
  const reply = await exchange(socket, request)
  if (reply.take(1)[0] !== SIGN_RESPONSE) {
    const why = `ssh-agent refused to sign with ${fingerprint(publicKey)}`
    throw agentError(`${why}. Unlock it (\`ssh-add -X\`), confirm when it asks, or add the key again`)
  }
  const signature = new Reader(takeString(reply), garbled)
  if (takeString(signature).toString('latin1') !== ED25519) throw garbled()
  return takeString(signature)
}
