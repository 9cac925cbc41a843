import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { hash } from '../../crypto/hash.js'
import type { Repository } from './repository.js'
import { gitError, streamGit } from './run.js'

export const MAX_OBJECT_BYTES = 2 ** 20
const MAX_TOTAL_BYTES = 512 * 2 ** 20

const NEWLINE = 0x0a

/**
 * Reads objects in one process, in the order given. Git does not check that an object's content is what its
 * id says, so this does. The content is valid only during the call of `onObject`.
 */
export const readObjects = async (
  { dir, format }: Repository,
  type: 'commit' | 'blob',
  ids: string[],
  onObject: (id: string, content: Buffer) => void,
): Promise<void> => {
  if (!ids.length) return
  let done = 0
  let total = 0
  let pending: Buffer = Buffer.alloc(0)

  const sizeIn = (header: string, id: string): number => {
    const [answered, foundType, size] = header.split(' ')
    if (answered !== id || foundType !== type) {
      throw gitError(`The repository lacks the ${type} ${id}: git says ${quote(header)}. Use a full clone`)
    }
    if (Number(size) <= MAX_OBJECT_BYTES) return Number(size)
    throw saipError('SAIP_TOO_LARGE', `The ${type} ${id} is over the limit of ${MAX_OBJECT_BYTES} bytes`)
  }

  /** Takes the first object off `pending`, if all of it has come. */
  const takeObject = (): boolean => {
    const id = ids[done] as string
    const start = pending.indexOf(NEWLINE) + 1
    if (!start) return false
    const size = sizeIn(pending.toString('latin1', 0, start - 1), id)
    if (pending.length <= start + size) return false
    // What git hashes is this header without the id and with a NUL for its end, and then the content.
    pending[start - 1] = 0
    if (hash(format, pending.subarray(id.length + 1, start + size), 'hex') !== id) {
      throw gitError(
        `The ${type} ${id} does not have that hash: the repository is damaged or forged. Clone it again`,
      )
    }
    onObject(id, pending.subarray(start, start + size))
    pending = pending.subarray(start + size + 1)
    done++
    return true
  }

  const options = { doing: `read the repository's ${type}s`, input: `${ids.join('\n')}\n` }
  await streamGit(dir, ['cat-file', '--batch', '--buffer'], options, (chunk) => {
    total += chunk.length
    if (total > MAX_TOTAL_BYTES) {
      throw saipError(
        'SAIP_TOO_LARGE',
        `The ${type}s are over the limit of ${MAX_TOTAL_BYTES} bytes in all. Name a shorter range`,
      )
    }
    pending = pending.length ? Buffer.concat([pending, chunk]) : chunk
    while (takeObject());
  })
  if (done < ids.length)
    throw gitError(`Git stopped before the ${type} ${ids[done]}. Clone the repository again`)
}
