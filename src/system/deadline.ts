/** Runs `action` with a signal that aborts after `ms`, or with `stopping`. Running out of time throws in plain words. */
export const withDeadline = async <T>(
  ms: number,
  stopping: AbortSignal,
  action: (signal: AbortSignal) => Promise<T>,
): Promise<T> => {
  stopping.throwIfAborted()
  const limit = new AbortController()
  const abort = (): void => limit.abort()
  const timer = setTimeout(abort, ms)
  stopping.addEventListener('abort', abort)
  try {
    return await action(limit.signal)
  } catch (error) {
    throw limit.signal.aborted ? new Error(`no reply within ${ms / 1000} s`) : error
  } finally {
    clearTimeout(timer)
    stopping.removeEventListener('abort', abort)
  }
}
