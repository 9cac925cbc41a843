const isBlank = (char: string | undefined): boolean => char === ' ' || char === '\t'

/** Trims spaces and tabs only. A regular expression for this takes quadratic time. */
export const trimBlanks = (text: string): string => {
  let start = 0
  let end = text.length
  while (isBlank(text[start])) start++
  while (end > start && isBlank(text[end - 1])) end--
  return text.slice(start, end)
}

/** Splits a list at its commas, trims each item and drops the empty ones. */
export const splitList = (text: string): string[] => text.split(',').map(trimBlanks).filter(Boolean)

/** 1 to 12 decimal digits, with no sign and no leading zero. */
export const isTime = (text: string): boolean => /^(0|[1-9]\d{0,11})$/.test(text)

/** Someone's text, made short and harmless to a terminal or a log, for use in a message. */
export const quote = (value: unknown): string => {
  const text = String(value)
  return `"${text.slice(0, 200).replace(/[^ !#-~]/g, (char) => `\\u{${char.charCodeAt(0).toString(16)}}`)}${
    text.length > 200 ? '...' : ''
  }"`
}

/** Someone's text, whole, with nothing that a terminal would obey. */
export const printable = (text: string): string =>
  `${text}`.replace(/[\p{Cc}\p{Bidi_Control}\u2028\u2029]/gu, '?')

/** JSON that also escapes what a terminal obeys, turns text around at, or takes for the end of a line. */
export const printableJson = (value: unknown, indent?: number): string =>
  JSON.stringify(value, undefined, indent).replace(
    /[\u007f-\u009f\u061c\u200e\u200f\u2028-\u202e\u2066-\u2069]/g,
    (char) => `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
