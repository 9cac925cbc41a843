import { setTimeout as sleep } from 'node:timers/promises'
import { FRAME_LINE, MAX_LINE, RECEIPT_LINE, readLine, writeLine } from '../../core/serial-line.js'
import { codeOf, messageOf } from '../../system/errors.js'
import { Forwarder, type ForwarderOptions } from './forwarder.js'
import { portLines } from './lines.js'
import { pacedWriter } from './paced.js'
import { checkBaud, openSerialPort, type Port } from './serial-port.js'

export interface RelayOptions extends Omit<ForwarderOptions, 'onReceipt'> {
  /** A serial port, which is opened again whenever it goes; or a pipe, whose end ends the relay. */
  source: { path: string; baud: number } | Port
  signal: AbortSignal
  /** The pause between small pieces of a receipt. Without one, it is written whole. */
  paceMs?: number
  /** What the board prints that is no frame. */
  onOutput?(text: string): void
  onOpen?(path: string): void
}

const REOPEN_MS = 500

/** Carries frames from a board to one URL, and receipts back, until it is stopped or its pipe ends. */
export const runRelay = async (options: RelayOptions): Promise<Pick<Forwarder, 'counts' | 'isCutOff'>> => {
  const { source, signal, onOutput, onTrouble } = options
  let port = 'path' in source ? undefined : source
  const write = (text: string): void => port?.write(text)
  const paced = options.paceMs ? pacedWriter(write, options.paceMs) : undefined
  const forwarder = await Forwarder.to({
    ...options,
    onReceipt: (receipt) => (paced?.write ?? write)(writeLine(RECEIPT_LINE, receipt)),
  })
  signal.addEventListener('abort', () => {
    forwarder.stop()
    port?.close()
  })

  const take = (line: string | undefined): void => {
    if (line === undefined)
      return void onTrouble(`A line over ${MAX_LINE} bytes is dropped. If that goes on, check the baud rate`)
    const found = readLine(FRAME_LINE, line)
    const output = (found?.before ?? line).replace(/\r+$/, '')
    if (output) onOutput?.(Buffer.from(output, 'latin1').toString())
    try {
      if (found?.bytes) forwarder.add(found.bytes)
      else if (found) onTrouble('A damaged frame is dropped')
    } catch (error) {
      onTrouble(`${messageOf(error)}${codeOf(error) === 'SAIP_WRONG_AUDIENCE' ? '. See --audience' : ''}`)
    }
  }

  const followPort = async ({ path, baud }: { path: string; baud: number }): Promise<void> => {
    checkBaud(baud)
    while (!signal.aborted) {
      try {
        port = await openSerialPort(path, baud)
        options.onOpen?.(path)
        // A board cannot be made to wait, so the port is always read.
        if (!signal.aborted) for await (const line of portLines(port.input)) take(line)
        throw new Error('it has closed')
      } catch (error) {
        if (codeOf(error) === 'SAIP_BAD_OPTION') throw error
        if (!signal.aborted)
          onTrouble(`${port ? `Lost ${path}: ` : ''}${messageOf(error)}. Waiting for the port`)
      } finally {
        port?.close()
        port = undefined
      }
      await sleep(REOPEN_MS, undefined, { signal }).catch(() => {})
    }
  }

  const followPipe = async ({ input }: Port): Promise<void> => {
    try {
      for await (const line of portLines(input)) {
        await forwarder.hasRoom()
        take(line)
      }
    } catch (error) {
      if (!signal.aborted) throw error
    }
  }

  try {
    await ('path' in source ? followPort(source) : followPipe(source))
    await forwarder.isIdle()
    if (!signal.aborted) await paced?.isIdle()
    return forwarder
  } finally {
    forwarder.stop()
  }
}
