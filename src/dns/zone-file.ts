import { statSync } from 'node:fs'
import { fileError } from '../system/errors.js'
import { decodeText, readLimited } from '../system/read-file.js'
import { type RecordSource, staticRecords } from './source.js'
import { readZone } from './zone-read.js'

const MAX_ZONE = 256 * 2 ** 20
const RECHECK_MS = 1000

/**
 * Records from a zone file, for a network with no DNS. The file is read again within a second of a
 * change, so deleting a line revokes a device. While it cannot be read, no device is vouched for.
 */
export const zoneFileRecords = (path: string): RecordSource => {
  let stamp = ''
  let source: RecordSource
  let failure: Error | undefined
  let checked = 0

  const refresh = (): void => {
    checked = performance.now()
    let seen = ''
    try {
      const { ino, size, ctimeMs } = statSync(path)
      seen = `${ino} ${size} ${ctimeMs}`
      if (seen === stamp) return
      source = staticRecords(readZone(decodeText(readLimited(path, MAX_ZONE))))
      failure = undefined
    } catch (error) {
      failure = fileError(error, `read the zone file ${path}`)
      // A wrong line stays wrong until the file changes, but a failed read is worth another try.
      if (failure !== error) seen = ''
    }
    stamp = seen
  }

  refresh()
  if (failure) throw failure
  return (name) => {
    if (performance.now() - checked >= RECHECK_MS) refresh()
    if (failure) throw failure
    return source(name)
  }
}
