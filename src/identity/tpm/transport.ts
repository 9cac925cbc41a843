import { once } from 'node:events'
import { constants, open } from 'node:fs/promises'
import { connect } from 'node:net'
import { setTimeout as sleep } from 'node:timers/promises'
import { codeOf } from '../../system/errors.js'
import type { TpmAddress } from './tcti.js'

/** An open way to a TPM, for one command at a time. */
export interface Transport {
  send(command: Buffer): Promise<Buffer>
  close(): void
}

const HEADER_SIZE = 10
const MAX_RESPONSE = 4096
const POLL_MS = 1

/** Gathers what `read` gives until it is the whole of a response, whose header has its size. */
const readResponse = async (read: () => Promise<Buffer>): Promise<Buffer> => {
  let response = Buffer.alloc(0)
  for (let size = HEADER_SIZE; response.length < size; ) {
    response = Buffer.concat([response, await read()])
    if (response.length < HEADER_SIZE) continue
    size = response.readUInt32BE(2)
    if (response[0] !== 0x80 || size > MAX_RESPONSE || size < response.length) {
      throw new Error('what answers there is not a TPM 2.0')
    }
  }
  return response
}

/**
 * The file is opened non-blocking and polled, since a blocked read could not be given up on. Until
 * the response is ready the kernel's driver reads as 0 bytes, and a terminal as EAGAIN.
 */
const openDevice = async (path: string): Promise<Transport> => {
  const file = await open(path, constants.O_RDWR | constants.O_NONBLOCK | constants.O_NOCTTY)
  const close = (): void => void file.close().catch(() => {})
  if (!(await file.stat()).isCharacterDevice()) {
    close()
    throw new Error('it is not a device')
  }
  const buffer = Buffer.alloc(MAX_RESPONSE)
  const read = async (): Promise<Buffer> => {
    const { bytesRead } = await file.read(buffer, 0, MAX_RESPONSE, null).catch((error) => {
      if (codeOf(error) === 'EAGAIN') return { bytesRead: 0 }
      throw error
    })
    if (!bytesRead) await sleep(POLL_MS)
    return buffer.subarray(0, bytesRead)
  }
  return {
    async send(command) {
      await file.write(command)
      return readResponse(read)
    },
    close,
  }
}

const openSocket = async (
  address: { host: string; port: number } | { path: string },
  signal: AbortSignal,
): Promise<Transport> => {
  const socket = connect({ ...address, noDelay: true })
  const close = (): void => void socket.destroy()
  await once(socket, 'connect', { signal }).catch((error) => {
    close()
    throw error
  })
  // An error between commands is met by the next one, as the end of the stream.
  socket.on('error', () => {})
  const chunks: AsyncIterator<Buffer> = socket[Symbol.asyncIterator]()
  const read = async (): Promise<Buffer> => {
    const { value, done } = await chunks.next()
    if (done) throw new Error('it closed the connection')
    return value
  }
  return {
    send(command) {
      socket.write(command)
      return readResponse(read)
    },
    close,
  }
}

export const openTransport = (address: TpmAddress, signal: AbortSignal): Promise<Transport> =>
  'device' in address ? openDevice(address.device) : openSocket(address.socket, signal)
