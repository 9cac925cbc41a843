// Espruino 2v29 loses input that queues up behind a piece of more than about a dozen bytes, as Bluetooth's packets are.

import { setTimeout as sleep } from 'node:timers/promises'

const PIECE = 12
const MAX_WAITING = 4096

/** Writes a few bytes at a time. A line that does not fit is dropped, and the board asks again. */
export const pacedWriter = (write: (text: string) => void, pauseMs: number) => {
  let waiting = ''
  let writing: Promise<void> | undefined
  const writeAll = async (): Promise<void> => {
    for (; waiting; await sleep(pauseMs)) {
      write(waiting.slice(0, PIECE))
      waiting = waiting.slice(PIECE)
    }
    writing = undefined
  }
  return {
    write(line: string): void {
      if (waiting.length < MAX_WAITING) waiting += line
      writing ??= writeAll()
    },
    isIdle: async (): Promise<void> => writing,
  }
}
