// Finds a message's trailers as `git log --format=%(trailers)` does with git's default settings.

export interface Trailer {
  /** As written. Git compares names in any letter case. */
  name: string
  /** Trimmed, with folded lines joined by a space. */
  value: string
  /** Its lines as written, without the last one's LF or CRLF. */
  text: string
  /** Where it starts among the message's lines, from 0. */
  line: number
}

export interface Footer {
  trailers: Trailer[]
  /** The lines from `start` up to `end` are the footer. With none, both are where one would go. */
  start: number
  end: number
}

export const SCISSORS = '------------------------ >8 ------------------------'

const SCISSORS_LINE = `# ${SCISSORS}`

const TRAILER_START = /^([A-Za-z0-9-]+)[ \t]*:/

/** One of these lets a paragraph be a footer although up to three quarters of it is prose. */
const WRITTEN_BY_GIT = ['Signed-off-by: ', '(cherry picked from commit ']

const isSpace = (char: string | undefined): boolean => char === ' ' || char === '\t' || char === '\r'

export const isBlankLine = (line: string): boolean => !/[^ \t\r]/.test(line)

const isComment = (line: string): boolean => line[0] === '#'

const trimStart = (text: string): string => {
  let start = 0
  while (isSpace(text[start])) start++
  return text.slice(start)
}

const trimEnd = (text: string): string => {
  let end = text.length
  while (isSpace(text[end - 1])) end--
  return text.slice(0, end)
}

/** Before the scissors line, and before the comments, empty lines and list of conflicts that close a message. */
const endOfText = (lines: string[], first: number): number => {
  let end = first
  let inConflicts = false
  for (let i = first; i < lines.length; i++) {
    const line = lines[i] as string
    const isEnded = i < lines.length - 1
    if (isEnded && line === SCISSORS_LINE) break
    const opensConflicts = isEnded && line === 'Conflicts:'
    const isFiller = opensConflicts || !line || isComment(line) || (inConflicts && line[0] === '\t')
    if (opensConflicts) inConflicts = true
    // Git forgets a list of conflicts only if filler after the first line came before this text.
    else if (!isFiller && end < i) inConflicts = false
    if (!isFiller || i === first) end = i + 1
  }
  return end
}

const isFooter = (paragraph: string[]): boolean => {
  let trailers = 0
  let prose = 0
  let hasGitsOwn = false
  let followsTrailer = false
  for (const line of paragraph) {
    if (isSpace(line[0])) {
      if (!followsTrailer) prose++
      continue
    }
    const isGitsOwn = WRITTEN_BY_GIT.some((start) => line.startsWith(start))
    hasGitsOwn ||= isGitsOwn
    followsTrailer = isGitsOwn || TRAILER_START.test(line)
    if (followsTrailer) trailers++
    else if (!isComment(line)) prose++
  }
  return trailers > 0 && (!prose || (hasGitsOwn && 3 * trailers >= prose))
}

const trailersIn = (lines: string[], start: number, end: number): Trailer[] => {
  const trailers: Trailer[] = []
  for (let line = start; line < end; line++) {
    let text = lines[line] as string
    const opening = TRAILER_START.exec(text)
    if (!opening) continue
    let value = trimStart(text.slice(opening[0].length))
    for (let next = line + 1; next < end && isSpace(lines[next]?.[0]); next++) {
      text += `\n${lines[next]}`
      value += `${value && ' '}${trimStart(lines[next] as string)}`
    }
    if (text.endsWith('\r')) text = text.slice(0, -1)
    trailers.push({ name: opening[1] as string, value: trimEnd(value), text, line })
  }
  return trailers
}

/** `lines` is a message split at each LF. */
export const findFooter = (lines: string[]): Footer => {
  const first = Math.max(
    0,
    lines.findIndex((line) => !isBlankLine(line)),
  )
  let end = endOfText(lines, first)
  while (end > first && (isBlankLine(lines[end - 1] as string) || isComment(lines[end - 1] as string))) end--
  let start = end
  while (start > first && !isBlankLine(lines[start - 1] as string)) start--
  // The first paragraph is the title, whatever it looks like.
  if (start === first || !isFooter(lines.slice(start, end))) return { trailers: [], start: end, end }
  return { trailers: trailersIn(lines, start, end), start, end }
}

export const readTrailers = (message: string): Trailer[] => findFooter(message.split('\n')).trailers
