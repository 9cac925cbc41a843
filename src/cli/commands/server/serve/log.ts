import { note } from '../../../output.js'

export type Log = (text: string) => void

/** Strangers can cause refusals, and must not be able to fill the disk with their log. */
const MAX_LINES_A_SECOND = 100

export const log: Log = (text) => note(`${new Date().toJSON()} ${text}`)

/** Each of several processes has its share of the limit. */
export const limited = (write: Log, processes: number): Log => {
  const most = Math.max(2, Math.floor(MAX_LINES_A_SECOND / processes))
  let [second, lines] = [0, 0]
  return (text) => {
    if (second !== Math.floor(Date.now() / 1000)) [second, lines] = [Math.floor(Date.now() / 1000), 0]
    if (++lines <= most)
      write(lines < most ? text : 'More lines in this second are left out; the metrics count them')
  }
}
