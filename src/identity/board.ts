// A V-MAC comes from the key, so a copied card has it too. The board's serial number stays behind.

import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { quote } from '../core/text.js'

export interface Board {
  /** The file below /sys that gave it. */
  source: string
  serial: string
}

/** A Raspberry Pi and other device-tree boards; a system on a chip; a PC, where only root may read it. */
const SOURCES = [
  'firmware/devicetree/base/serial-number',
  'devices/soc0/serial_number',
  'class/dmi/id/product_uuid',
  'class/dmi/id/board_serial',
]

const serialIn = (source: string): string | undefined => {
  try {
    const text = readFileSync(join(process.env.SAIP_SYSFS || '/sys', source), 'latin1')
    const serial = text.replaceAll('\0', '').trim().slice(0, 128)
    // Firmware that has none says "Default string", or all zeros.
    return /[1-9]/.test(serial) ? serial : undefined
  } catch {
    return undefined
  }
}

/** Nothing if this machine shows no serial number to this user. */
export const thisBoard = (): Board | undefined => {
  for (const source of SOURCES) {
    const serial = serialIn(source)
    if (serial) return { source, serial }
  }
  return undefined
}

/** A warning, if the identity was made on another board. A serial that cannot be read shows nothing. */
export const cloneWarning = (id: string, board: Board | undefined): string | undefined => {
  const serial = board && SOURCES.includes(board.source) ? serialIn(board.source) : undefined
  if (!serial || serial === board?.serial) return undefined
  return (
    `THIS MAY BE A CLONE of ${id}, which was made on the board ${quote(board?.serial)}: this one is ${quote(serial)}, and signs as that device. ` +
    'If the card was copied, run `saip init` with a new folder and id. If it was only moved, run `saip doctor --accept-board`'
  )
}
