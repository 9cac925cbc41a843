const MAX_REPLY = 65536
const WAIT_MS = 1000

/** A reply's body, or as much as comes soon. Reading a short one keeps the connection, and a long or slow one is not worth it. */
export const readShortReply = async ({ body }: Response): Promise<Buffer> => {
  const reader = body?.getReader()
  if (!reader) return Buffer.alloc(0)
  const giveUp = (): Promise<void> => reader.cancel().catch(() => {})
  const timer = setTimeout(giveUp, WAIT_MS)
  const chunks: Uint8Array[] = []
  for (let size = 0; size <= MAX_REPLY; ) {
    const chunk = (await reader.read().catch(() => undefined))?.value
    if (!chunk) break
    chunks.push(chunk)
    size += chunk.length
  }
  clearTimeout(timer)
  await giveUp()
  return Buffer.concat(chunks)
}
