const WIDTH = 30
const EVERY_MS = 100
/** A log gets a line now and then, where a terminal gets a bar. */
const LOG_EVERY_MS = 5000

let shown = performance.now()

export const showProgress = (done: number, total: number, label: string): void => {
  const { stderr } = process
  const finished = done === total
  if (finished && !stderr.isTTY) return
  if (!finished && performance.now() - shown < (stderr.isTTY ? EVERY_MS : LOG_EVERY_MS)) return
  shown = performance.now()
  const bar = '#'.repeat(Math.floor((WIDTH * done) / total)).padEnd(WIDTH, '.')
  const text = `[${bar}] ${done}/${total} ${label}`
  // The cursor goes back to the start, so that whatever is printed next takes the bar's place.
  stderr.write(stderr.isTTY ? `\x1b[K${finished ? '' : `${text}\r`}` : `${text}\n`)
}
