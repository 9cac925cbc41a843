// At a start: reads what the logs hold and the checkpoint does not, wherever rotation has put it.

import { fileError } from '../../../system/errors.js'
import { type Entry, shortDigestIn } from '../../entry.js'
import type { Checkpoint } from './checkpoint.js'
import type { Mark } from './checkpoint-file.js'
import { entryOf, fingerprintOf, type LogLine, readLog } from './read-log.js'
import { type RotatedFile, rotatedFiles } from './rotated.js'

/** A file's time can be coarser than the clock. */
const TIME_SLACK_MS = 2000

export interface CatchUpOptions {
  log: string
  checkpoint: Checkpoint
  /** The last line with a receipt is wanted, even if the checkpoint has its message. */
  needsLast: boolean
  onEntry(entry: Entry, digest: string): void
  warn(message: string): void
}

export interface CaughtUp {
  /** The log's last line, and its size. */
  line: Mark['line']
  size: number
  /** Only if no later one can have been missed in a file that was passed over. */
  lastWithReceipt?: Entry
}

interface Read {
  lastLine?: LogLine
  size: number
  lastWithReceipt?: Entry
  hasMark?: boolean
}

const firstFingerprint = async (path: string): Promise<number | undefined> => {
  let fingerprint: number | undefined
  await readLog(path, 0, ({ bytes }) => {
    fingerprint = fingerprintOf(bytes)
    return false
  })
  return fingerprint
}

/** Given a marked line, it starts there, and reads nothing if another line is in its place. */
const learn = async (path: string, options: CatchUpOptions, marked?: Mark['line']): Promise<Read> => {
  const { checkpoint, onEntry } = options
  const read: Read = { size: 0 }
  read.size = await readLog(path, marked?.[0] ?? 0, (line) => {
    read.hasMark ??= fingerprintOf(line.bytes) === marked?.[1]
    if (marked && !read.hasMark) return false
    read.lastLine = line
    const entry = entryOf(line)
    if (!entry) return true
    const digest = shortDigestIn(entry.header)
    const record = checkpoint.recordOf(entry.id, entry.message, digest)
    if (!checkpoint.find(record)) checkpoint.add(record)
    if (entry.receipt) read.lastWithReceipt = entry
    onEntry(entry, digest)
    return true
  })
  return read
}

/** A rotated file that cannot be read does not keep the collector down. */
const learnRotated = async (
  path: string,
  options: CatchUpOptions,
  mark?: Mark,
): Promise<Read | undefined> => {
  try {
    if (/\.(xz|bz2|zst|lz4)$/.test(path)) throw new Error('only gzip is understood')
    const isMarked = mark?.line && (await firstFingerprint(path)) === mark.line[2]
    const read = isMarked ? await learn(path, options, mark.line) : undefined
    return read?.hasMark ? read : await learn(path, options)
  } catch (error) {
    options.warn(`${fileError(error, `read ${path}`).message}. A message in it may be stored again`)
    return undefined
  }
}

/** The files that may have been written after the mark. */
const writtenSince = (files: RotatedFile[], mark: Mark | undefined, needsLast: boolean): RotatedFile[] => {
  if (!mark) return files
  if (mark.closed && !needsLast) return files.filter(({ time }) => time > mark.time + 1)
  // The newest is read whatever its time, since the clock may have been set back.
  return files.filter(
    (file) => file.time >= mark.time - TIME_SLACK_MS || (mark.line && file === files.at(-1)),
  )
}

/** Returns their last line with a receipt, if they lead on from the mark with no gap. */
const learnAllRotated = async (
  options: CatchUpOptions,
  mark: Mark | undefined,
): Promise<Entry | undefined> => {
  let [last, isWhole] = [undefined as Entry | undefined, !mark?.line]
  for (const { path } of writtenSince(await rotatedFiles(options.log), mark, options.needsLast)) {
    const read = await learnRotated(path, options, mark)
    isWhole = !!read && (isWhole || !!read.hasMark)
    // A copy or a restore can give an old file a new time.
    if ((read?.lastWithReceipt?.received ?? -1) >= (last?.received ?? 0)) last = read?.lastWithReceipt
  }
  return isWhole ? last : undefined
}

export const catchUp = async (options: CatchUpOptions): Promise<CaughtUp> => {
  const { log, checkpoint } = options
  const caughtUp = ({ lastLine, size, lastWithReceipt }: Read, first = 0, earlier?: Entry): CaughtUp => ({
    line: lastLine && [lastLine.start, fingerprintOf(lastLine.bytes), first],
    size,
    lastWithReceipt: lastWithReceipt ?? earlier,
  })
  try {
    const [first, marked] = [await firstFingerprint(log), checkpoint.mark?.line]
    if (marked && first === marked[2]) {
      const read = await learn(log, options, marked)
      if (read.hasMark) return caughtUp(read, first)
      options.warn(`${log} has been cut short or edited. Its checkpoint is being rebuilt from the logs`)
      checkpoint.clear()
    }
    const earlier = await learnAllRotated(options, checkpoint.mark)
    return caughtUp(await learn(log, options), first, earlier)
  } catch (error) {
    throw fileError(error, `read ${log}`)
  }
}
