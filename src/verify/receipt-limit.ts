const WINDOW_MS = 10_000
const MOST_FOR_ONE = 20
const MOST_FOR_ALL = 2000

/** Anyone can claim an id, and must not be able to have its device flooded with receipts. Says whether one more may go. */
export const unprovenLimit = (): ((id: string) => boolean) => {
  let [since, total, sent] = [performance.now(), 0, new Map<string, number>()]
  return (id) => {
    if (performance.now() - since > WINDOW_MS) [since, total, sent] = [performance.now(), 0, new Map()]
    const count = sent.get(id) ?? 0
    if (count >= MOST_FOR_ONE || total >= MOST_FOR_ALL) return false
    sent.set(id, count + 1)
    total++
    return true
  }
}
