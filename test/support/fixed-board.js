import { duktapeBoard } from './boards.js'
import { AUDIENCE } from './device.js'

export const BOARD_TIME = 1_790_000_000

/**
 * A board whose clock and generator give the same at every boot, so that only its count of boots
 * keeps its keys apart. Each boot signs one request, and gives it with the files named in `kept`.
 */
export const fixedBoard = async (files, kept = []) => {
  const board = await duktapeBoard(files)
  const request = { method: 'POST', path: '/telemetry/a', body: 'x' }
  const script = `
    Date.now = function () { return ${BOARD_TIME}000 };
    E.hwRand = function () { return 0 };
    say(require('saip').open().sign(${JSON.stringify({ ...request, audience: AUDIENCE })}));
    ${JSON.stringify(kept)}.forEach(function (name) { say(require('Storage').read(name)) })`
  return async () => {
    const [headers, ...contents] = await board.boot(script)
    return { request: { ...request, headers }, contents }
  }
}
