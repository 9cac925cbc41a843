import { MAX_LINE } from '../../core/serial-line.js'

/** A port's lines, one character to a byte. In place of one that is too long comes nothing, and no more of it is kept. */
export async function* portLines(port: AsyncIterable<Buffer>): AsyncGenerator<string | undefined> {
  let [line, isTooLong] = ['', false]
  for await (const chunk of port) {
    for (const [i, piece] of chunk.toString('latin1').split('\n').entries()) {
      if (i) {
        yield isTooLong ? undefined : line
        ;[line, isTooLong] = ['', false]
      }
      // The limit counts the LF.
      isTooLong ||= line.length + piece.length >= MAX_LINE
      line = isTooLong ? '' : line + piece
    }
  }
}
