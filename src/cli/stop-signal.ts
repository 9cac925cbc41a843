/** Resolves at the first SIGINT or SIGTERM. A second one ends the process at once. */
export const stopSignal = (): Promise<void> =>
  new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM']) process.once(signal, () => resolve())
  })

/** From this call on, SIGHUP does not end the process. One that comes before there is a handler waits for it. */
export const hangUpSignal = (): ((handler: () => void) => void) => {
  let isWaiting = false
  let handle = (): void => {
    isWaiting = true
  }
  process.on('SIGHUP', () => handle())
  return (handler) => {
    handle = handler
    if (isWaiting) handler()
  }
}
