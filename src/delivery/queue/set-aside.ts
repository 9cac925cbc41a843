import { isUtf8 } from 'node:buffer'
import { open, readFile, rename, stat } from 'node:fs/promises'
import { join } from 'node:path'
import { syncFolder } from '../../system/durable.js'
import type { Message } from './message.js'

export const setAsidePath = (dir: string): string => join(dir, 'set-aside.jsonl')

/**
 * Keeps a message that can never be delivered, as a line of JSON. A file that reaches `limit` takes
 * the place of the one before it. Returns how many messages went with that one.
 */
export const setAside = async (
  dir: string,
  limit: number,
  { id, route, body }: Message,
  reason: string,
): Promise<number> => {
  const [path, old] = [setAsidePath(dir), join(dir, 'set-aside.old.jsonl')]
  let size = await stat(path).then(
    (stats) => stats.size,
    () => 0,
  )
  let dropped = 0
  if (size >= limit) {
    dropped = (await readFile(old, 'latin1').catch(() => '')).split('\n').filter(Boolean).length
    await rename(path, old)
    size = 0
  }
  const encoding = isUtf8(body) ? 'utf8' : 'base64'
  const line = JSON.stringify({
    version: 1,
    message: id,
    reason,
    ...JSON.parse(route),
    body: body.toString(encoding),
    encoding,
  })
  const file = await open(path, 'a+', 0o600)
  try {
    const { buffer } = await file.read(Buffer.from('\n'), 0, 1, Math.max(0, size - 1))
    await file.appendFile(`${buffer[0] === 10 ? '' : '\n'}${line}\n`)
    await file.datasync()
  } finally {
    await file.close()
  }
  if (!size) await syncFolder(dir)
  return dropped
}
