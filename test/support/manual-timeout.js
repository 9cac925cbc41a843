/** Runs `action` with a `timeoutMs` that no stall reaches, and `runOut()`, which ends every such wait that is under way. */
export const withManualTimeout = async (action) => {
  const [timeoutMs, pending, { setTimeout, clearTimeout }] = [299_999, new Map(), globalThis]
  globalThis.setTimeout = (callback, ms, ...rest) => {
    const timer = setTimeout(callback, ms, ...rest)
    if (ms === timeoutMs) pending.set(timer, callback)
    return timer
  }
  globalThis.clearTimeout = (timer) => {
    pending.delete(timer)
    clearTimeout(timer)
  }
  const runOut = () => {
    for (const [timer, callback] of [...pending]) {
      globalThis.clearTimeout(timer)
      callback()
    }
  }
  try {
    return await action({ timeoutMs, runOut })
  } finally {
    Object.assign(globalThis, { setTimeout, clearTimeout })
  }
}
