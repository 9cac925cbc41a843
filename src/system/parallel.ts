/** Runs `action` on each item, so many at a time. After a failure it starts no more, and throws once all have stopped. */
export const inParallel = async <T>(
  items: readonly T[],
  limit: number,
  action: (item: T) => Promise<void>,
): Promise<void> => {
  let next = 0
  const work = async (): Promise<void> => {
    try {
      while (next < items.length) await action(items[next++] as T)
    } finally {
      next = items.length
    }
  }
  for (const result of await Promise.allSettled(Array.from({ length: limit }, work))) {
    if (result.status === 'rejected') throw result.reason
  }
}
