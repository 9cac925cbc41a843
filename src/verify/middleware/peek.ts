import type { IncomingMessage } from 'node:http'
import type { Readable } from 'node:stream'

type Request = IncomingMessage & { stream?: Readable }

/** Reads a body until it ends or has more than `enough` bytes. It then puts back what `keep` gives of those, in the same turn, before the stream can end. */
const peek = (request: Request, enough: number, keep: (bytes: Buffer) => Uint8Array): Promise<Buffer> => {
  // Under HTTP/2 the request is fed by a stream of its own, and is `complete` only once it has been read.
  const hasArrived = (): boolean => request.complete || !!request.stream?.readableEnded
  const declared = Number(request.headers['content-length'] ?? Infinity)
  // Reading a stream that has ended with nothing in it would end it for good.
  if (!declared || (hasArrived() && !request.readableLength)) return Promise.resolve(Buffer.alloc(0))
  const putBack = (bytes: Buffer): Buffer => {
    const kept = keep(bytes)
    if (kept.length) request.unshift(kept)
    return bytes
  }
  // A small body has mostly arrived by now, and then needs no listener and no copy.
  if (request.complete && !request.destroyed && !request.readableFlowing)
    return Promise.resolve(putBack(request.read(request.readableLength)))
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = []
    let size = 0
    // A listener that is removed while its event is going round still hears that event.
    let done = false
    const fail = (): void => reject(new Error('the sender hung up'))
    const read = (): void => {
      while (!done && request.readableLength && size <= enough) {
        chunks.push(request.read())
        size += (chunks.at(-1) as Buffer).length
      }
      if (done || (size <= enough && size < declared && !hasArrived())) return
      done = true
      request.off('readable', read).off('close', fail)
      request.stream?.off('end', read)
      resolve(putBack(Buffer.concat(chunks)))
    }
    request.stream?.on('end', read)
    if (request.destroyed) fail()
    else request.on('readable', read).on('close', fail)
    // An earlier peek may have left all of it in the buffer, of which no event would tell.
    if (!request.destroyed && request.readableLength) read()
  })
}

/**
 * The whole body, or nothing if it is over the limit. Whatever parser comes next finds the stream as it was,
 * or with what `keep` makes of the body in its place.
 */
export const peekBody = async (
  request: Request,
  limit: number,
  keep = (body: Buffer): Uint8Array => body,
): Promise<Buffer | undefined> => {
  if (Number(request.headers['content-length']) > limit) return undefined
  const body = await peek(request, limit, (bytes) => (bytes.length <= limit ? keep(bytes) : Buffer.alloc(0)))
  return body.length <= limit ? body : undefined
}

export const peekFirstByte = async (request: Request): Promise<number | undefined> =>
  (await peek(request, 0, (bytes) => bytes).catch(() => undefined))?.[0]
