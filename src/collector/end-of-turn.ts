import { setImmediate } from 'node:timers/promises'

let turn: Promise<void> | undefined

/**
 * Resolves once all that the sockets had in this turn of the event loop has been read. Requests that wait for it
 * go through each step together, which keeps that step's code in the processor's caches, and they share one write.
 */
export const endOfTurn = (): Promise<void> => {
  turn ??= setImmediate().then(() => {
    turn = undefined
  })
  return turn
}
