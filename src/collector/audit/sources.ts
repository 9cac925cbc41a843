// What an audit reads: a collector's file, or its database.

import { stat } from 'node:fs/promises'
import { fileError } from '../../system/errors.js'
import { checkFileOrDatabase, isDatabaseUrl } from '../stores/open.js'
import type { NotedEnd } from '../stores/postgres/snapshot.js'
import { logLines } from './log-lines.js'

export interface SourceLine {
  number: number
  text: string
  /** A row's id and message. */
  name?: string
  /** A change that shows only outside `text`. */
  fault?: string
}

export interface Source {
  isTable: boolean
  /** In bytes. A database's is an estimate. */
  size: number
  /** Only a database knows these. */
  notedEnds?: NotedEnd[]
  lines(onRead: (bytes: number) => void): AsyncIterable<SourceLine>
  close?(): void
}

const ROW_BYTES = 1000

const openDatabase = async (url: string): Promise<Source> => {
  const { Snapshot } = await import('../stores/postgres/snapshot.js')
  const snapshot = await Snapshot.open(url)
  try {
    const { first, last } = await snapshot.span()
    return {
      isTable: true,
      size: ROW_BYTES * (last - first),
      notedEnds: await snapshot.notedEnds(),
      async *lines(onRead) {
        let before = first
        for await (const { seq, line, name, fault } of snapshot.rows()) {
          onRead(ROW_BYTES * (seq - before))
          before = seq
          yield { number: seq, text: line, name, fault }
        }
        snapshot.close()
      },
      close: () => snapshot.close(),
    }
  } catch (error) {
    snapshot.close()
    throw error
  }
}

export const openSource = async (path: string): Promise<Source> => {
  checkFileOrDatabase(path)
  if (isDatabaseUrl(path)) return openDatabase(path)
  const { size } = await stat(path).catch((error) => Promise.reject(fileError(error, `read ${path}`)))
  return { isTable: false, size, lines: (onRead) => logLines(path, onRead) }
}
