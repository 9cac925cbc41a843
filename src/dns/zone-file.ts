import { statSync } from 'node:fs'
import { dirname, resolve } from 'node:path'
import { saipError } from '../core/signing/error.js'
import { printable, quote } from '../core/text.js'
import { badOption, codeOf, fileError } from '../system/errors.js'
import { stampOf } from '../system/file-stamp.js'
import { decodeText, readLimited } from '../system/read-file.js'
import { plainName, type RecordSource } from './source.js'
import { txtInZone, type Zone } from './zone.js'
import { loadZone, type ZoneText } from './zone-read.js'
import { badEntry } from './zone-syntax.js'

export interface ZoneFileOptions {
  /** The zone's name, for a file whose names are relative and that does not give it. */
  origin?: string
}

/** For the file and all that it includes. */
const MAX_BYTES = 256 * 2 ** 20
const MAX_INCLUDES = 4096
const RECHECK_MS = 1000

/** Notes in `stamps` each path that the result depends on, even if it fails. */
const readFiles = (main: string, origin: string | undefined, stamps: Map<string, string>): Zone => {
  let [bytesLeft, includes] = [MAX_BYTES, 0]
  const watch = (path: string): string => {
    if (!stamps.has(path)) stamps.set(path, stampOf(path))
    return stamps.get(path) as string
  }

  const read = (path: string): ZoneText => {
    try {
      const bytes = readLimited(path, bytesLeft)
      bytesLeft -= bytes.length
      return { path, text: decodeText(bytes) }
    } catch (error) {
      if (codeOf(error) !== 'SAIP_TOO_LARGE') throw fileError(error, `read the zone file ${printable(path)}`)
      const why = `${printable(path)} takes the zone over the limit of ${MAX_BYTES} bytes`
      throw saipError('SAIP_TOO_LARGE', `${why}; check that it is the right file`)
    }
  }

  const include = (name: string, from: string): ZoneText => {
    if (++includes > MAX_INCLUDES) badEntry(`there are more than ${MAX_INCLUDES} $INCLUDEs; join some files`)
    // Knot looks beside the including file, and BIND in its working folder, which is often the zone's.
    const places = [dirname(from), dirname(main), '.'].map((folder) => resolve(folder, name))
    const [path = places[0] as string, ...others] = places.filter(watch)
    const rival = others.find((other) => watch(other) !== watch(path))
    if (rival) badEntry(`$INCLUDE could mean ${quote(path)} or ${quote(rival)}; write its full path`)
    // Reading a pipe or a terminal could stop the verifier for ever.
    if (watch(path) && path !== '/dev/null' && !statSync(path).isFile())
      badEntry(`${quote(path)} is not a plain file`)
    return read(path)
  }

  watch(main)
  return loadZone(read(main), { origin, include })
}

const readOrigin = (origin: string | undefined): string | undefined =>
  origin === undefined || /^([\w-]{1,63}\.)*[\w-]{1,63}\.?$/.test(origin)
    ? origin && plainName(origin)
    : badOption(`The zone's origin ${quote(origin)} is not a name like acme.example`)

/**
 * Records from a zone file, for a network with no DNS. It is read again within a second of a change to it or
 * to a file that it includes, so deleting a line revokes a device. While it cannot be read, no device is vouched for.
 */
export const zoneFileRecords = (path: string, options: ZoneFileOptions = {}): RecordSource => {
  const origin = readOrigin(options.origin)
  const stamps = new Map<string, string>()
  let state: Zone | Error
  let checked = 0

  const refresh = (): void => {
    if (!stamps.size || [...stamps].some(([file, stamp]) => stampOf(file) !== stamp)) {
      stamps.clear()
      try {
        state = readFiles(path, origin, stamps)
      } catch (error) {
        state = fileError(error, `read the zone file ${path}`)
        // A wrong line stays wrong until a file changes, but a failed read is worth another try.
        if (codeOf(state) === 'SAIP_FILE') stamps.clear()
      }
    }
    checked = performance.now()
  }

  const currentZone = (): Zone => {
    if (!checked || performance.now() - checked >= RECHECK_MS) refresh()
    if (state instanceof Error) throw state
    return state
  }

  currentZone()
  return (name) => ({ records: txtInZone(currentZone(), plainName(name)), dnssec: false })
}
