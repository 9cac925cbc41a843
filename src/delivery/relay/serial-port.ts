// A serial port with no native code, so that the one-file bundles have it too. `stty` sets it up.

import { execFile } from 'node:child_process'
import { closeSync, constants, openSync, writeSync } from 'node:fs'
import { promisify } from 'node:util'
import { saipError } from '../../core/signing/error.js'
import { printable } from '../../core/text.js'
import { badOption, codeOf, fileError } from '../../system/errors.js'

export interface Port {
  input: AsyncIterable<Buffer>
  /** It never waits. A line that does not fit is dropped, and the board asks again. */
  write(line: string): void
  close(): void
}

const BAUDS = [
  300, 600, 1200, 2400, 4800, 9600, 19200, 38400, 57600, 115200, 230400, 460800, 500000, 576000, 921600,
  1000000, 1152000, 1500000, 2000000, 2500000, 3000000, 3500000, 4000000,
]
/** 8N1 with no echo and no flow control. Closing leaves DTR alone, since dropping it resets many boards. */
const SETTINGS = [
  'raw',
  '-echo',
  '-iexten',
  'cs8',
  '-parenb',
  '-cstopb',
  'clocal',
  'cread',
  '-crtscts',
  '-hupcl',
]
const STTY_MS = 5000

export const checkBaud = (baud: number): void => {
  if (!BAUDS.includes(baud)) badOption(`The baud rate ${baud} must be one of ${BAUDS.join(', ')}`)
}

const openDevice = (path: string): number => {
  try {
    return openSync(path, constants.O_RDWR | constants.O_NONBLOCK | constants.O_NOCTTY)
  } catch (error) {
    if (codeOf(error) !== 'EACCES') throw fileError(error, `open ${path}`)
    throw saipError('SAIP_FILE', `This user may not open ${path}. Add it to the dialout group`)
  }
}

const setUp = (path: string, baud: number): Promise<unknown> =>
  promisify(execFile)('stty', [process.platform === 'linux' ? '-F' : '-f', path, `${baud}`, ...SETTINGS], {
    timeout: STTY_MS,
  }).catch((error) =>
    Promise.reject(
      saipError(
        'SAIP_FILE',
        `stty could not set up ${path}: ${printable(`${error.stderr || error.message}`.trim())}`,
      ),
    ),
  )

export const openSerialPort = async (path: string, baud: number): Promise<Port> => {
  const { isatty, ReadStream } = await import('node:tty')
  const fd = openDevice(path)
  let input: InstanceType<typeof ReadStream>
  try {
    if (!isatty(fd))
      badOption(`${path} is not a serial port. For a pipe, leave out --serial and use stdin and stdout`)
    await setUp(path, baud)
    input = new ReadStream(fd)
  } catch (error) {
    closeSync(fd)
    throw error
  }
  // Node opens a terminal again for itself where it can, and then leaves the first descriptor to us.
  const isOursToClose = (input as unknown as { _handle: { fd: number } })._handle.fd !== fd
  let [isOpen, wasCut] = [true, false]
  return {
    input,
    write(line) {
      const text = wasCut ? `\n${line}` : line
      try {
        if (isOpen && !input.destroyed) wasCut = writeSync(fd, text) < text.length
      } catch {
        // Its buffer is full, or it has been unplugged, which reading shows too.
      }
    },
    close() {
      input.destroy()
      if (isOpen && isOursToClose) closeSync(fd)
      isOpen = false
    },
  }
}
