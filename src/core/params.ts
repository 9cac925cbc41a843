import { trimBlanks } from './text.js'

/** A TXT record: its text, or the strings that DNS cut it into. */
export type Txt = string | readonly string[]

/** A name in lower case, and its value. A part with no `=` has no value. */
export type Param = [name: string, value: string | undefined]

export const joinTxt = (txt: Txt): string => [txt].flat().join('')

/** Splits a record into its parameters, in their order, without judging them. */
export const splitParams = (txt: Txt): Param[] =>
  joinTxt(txt)
    .split(';')
    .filter(trimBlanks)
    .map((part) => {
      const [name = '', ...value] = part.split('=')
      return [trimBlanks(name).toLowerCase(), value.length ? trimBlanks(value.join('=')) : undefined]
    })
