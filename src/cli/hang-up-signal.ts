import { closeSync } from 'node:fs'
import { isatty } from 'node:tty'

/** Node puts a terminal's settings back as it exits, and aborts if that terminal has gone. It passes over a closed one. */
const outliveTerminal = (): void => {
  const terminals = [0, 1, 2].filter(isatty)
  process.on('exit', () => {
    for (const fd of terminals) if (!isatty(fd)) closeSync(fd)
  })
}

/** From this call on, SIGHUP does not end the process. One that comes before there is a handler waits for it. */
export const hangUpSignal = (): ((handler: () => void) => void) => {
  let isWaiting = false
  let handle = (): void => {
    isWaiting = true
  }
  process.on('SIGHUP', () => handle())
  outliveTerminal()
  return (handler) => {
    handle = handler
    if (isWaiting) handler()
  }
}
