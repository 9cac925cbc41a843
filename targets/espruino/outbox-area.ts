// Where an outbox lies: in pages that the user names, or in the whole pages within a Storage file, which stays one size for good.

import { fail } from './fail.js'

export interface Area {
  addr: number
  /** The flash itself, and no copy. */
  bytes: string
  /** Its size; and where its first whole page starts, a page's size, and how many there are. */
  words: ArrayBuffer
}

const FILE = 'saip.out'
const FILE_HEADER = 32
const FOR_BOOT_COUNT = 1080
/** Espruino cannot point a string at much more. */
const MAX_AREA = 49152

const flash = require('Flash')
const storage = require('Storage')

const noRoom = (): never => fail('SAIP_BAD_OPTION', 'No room for an outbox; free Storage, or pass {flash}')

const addressOf = (file: string): number => E.getAddressOf(storage.read(file), true) || noRoom()

const pageAt = (addr: number): { addr: number; length: number } => flash.getPage(addr) || noRoom()

/** It goes in free room, so nothing is compacted. */
const makeFile = (wanted: number): void => {
  const page = pageAt(addressOf('saip.id')).length
  const stats = storage.getStats()
  const padding = (page - ((stats.totalBytes - stats.freeBytes + FILE_HEADER) % page)) % page
  const free = stats.freeBytes - FILE_HEADER - (process.env.SOFTDEVICE ? 0 : FOR_BOOT_COUNT)
  const pages = Math.min(wanted, Math.floor((Math.min(free, MAX_AREA) - padding) / page))
  if (!(pages >= 1)) noRoom()
  // Nearly two pages hold a whole one wherever a compaction may put them.
  storage.write(FILE, [255], 0, Math.max(padding + pages * page, Math.min(free, MAX_AREA, 2 * page - 4) & ~3))
}

const areaAt = (addr: number, length: number): Area => {
  const before = pageAt(addr)
  const page = before.addr === addr ? before : pageAt(before.addr + before.length)
  const first = page.addr - addr
  const size = Math.min(length, MAX_AREA)
  let pages = 0
  // Only pages of one size, that end within what we were given. Of a huge page, just the start is used.
  while (
    first + (pages + 1) * page.length <= (pages ? size : length) &&
    pageAt(page.addr + pages * page.length).length === page.length
  )
    pages++
  const bytes = E.memoryArea(addr, size)
  if (!E.getAddressOf(bytes, true)) noRoom()
  return { addr, bytes, words: new Uint32Array([size, first, Math.min(page.length, size), pages]).buffer }
}

/** Returns the way to find the area, which a compaction can move. */
export const openArea = (
  given: { addr: number; length: number } | undefined,
  pages: number,
): (() => Area) => {
  if (given && pageAt(given.addr).addr !== given.addr) fail('SAIP_BAD_OPTION', 'flash.addr must start a page')
  let area = given && areaAt(given.addr, given.length)
  if (!given && storage.read(FILE) === undefined) makeFile(pages)
  return () => {
    if (!area || (!given && area.addr !== addressOf(FILE)))
      area = areaAt(addressOf(FILE), (storage.read(FILE) as string).length)
    return area
  }
}
