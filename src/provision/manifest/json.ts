// Turns JSON into rows: an array, one object, JSON Lines, or an array inside an object.

import { quote } from '../../core/text.js'
import { messageOf } from '../../system/errors.js'
import { isObject } from '../../system/json.js'
import { type Column, cleanCell, nearColumnOf } from './columns.js'
import type { RowSink } from './grid.js'
import { type Layout, namesDevice } from './headings.js'
import { privateKeyFault } from './private-key.js'

const MAX_WRAPPERS = 4
const MAX_KEYS = 1024
const MAX_LAYOUTS = 1000

const tryJson = (text: string): unknown => {
  try {
    return JSON.parse(text)
  } catch {
    return undefined
  }
}

/** The parser's own message could quote a key, so only its position is taken. */
const lineOfFault = (text: string): number => {
  try {
    JSON.parse(text)
    return 1
  } catch (error) {
    return text.slice(0, Number(/at position (\d+)/.exec(messageOf(error))?.[1] ?? 0)).split('\n').length
  }
}

/** Empty for a value that is nested too deep to write. */
const jsonText = (value: unknown): string => {
  try {
    return JSON.stringify(value)
  } catch {
    return ''
  }
}

/** Nothing if the value cannot be a cell of this column. A number is taken only if none of its digits was lost. */
const cellOf = (value: unknown, column: Column | undefined): string | undefined => {
  if (typeof value === 'string') return cleanCell(value)
  if (!column || (column === 'pk' && isObject(value))) return jsonText(value) || (column ? undefined : '')
  const items = [value ?? ''].flat()
  const isExact = items.every((item) => typeof item === 'string' || Number.isSafeInteger(item))
  return isExact ? cleanCell(items.join(',')) : undefined
}

const objectReader = (sink: RowSink) => {
  const layouts = new Map<string, Layout>()
  /** Objects with the same keys share a layout, whose faults are told once. */
  const layoutOf = (number: number, keys: string[]): Layout => {
    const name = JSON.stringify(keys)
    const known = layouts.get(name)
    if (known) return known
    const layout = sink.headings.layoutOf(keys)
    for (const fault of layout.faults) sink.problem(number, fault)
    if (layouts.size < MAX_LAYOUTS) layouts.set(name, layout)
    return layout
  }

  return (number: number, value: unknown): undefined => {
    if (!isObject(value)) return sink.problem(number, 'It is not a JSON object')
    if ('kty' in value && 'd' in value) return sink.problem(number, privateKeyFault('It', 'JWK'))
    const keys = Object.keys(value)
    if (keys.length > MAX_KEYS) return sink.problem(number, `It has over ${MAX_KEYS} keys`)
    const layout = layoutOf(number, keys)
    if (layout.faults.length) return
    const cells = keys.map((key, i) => cellOf(value[key], layout.columns[i]))
    const wrong = layout.columns[cells.indexOf(undefined)]
    if (wrong) sink.problem(number, `${wrong} must be given as text in quotes`)
    else sink.row(number, layout, cells as string[])
  }
}

const holdsList = (value: unknown, depth: number): boolean =>
  Array.isArray(value)
    ? isObject(value[0])
    : depth > 0 && isObject(value) && Object.values(value).some((inner) => holdsList(inner, depth - 1))

/** The devices in `{ "devices": [...] }`. An object that names a device is one, whatever else it holds. */
const unwrap = (value: unknown, sink: RowSink): unknown[] => {
  const { columnOf, isIgnored, passOver } = sink.headings
  if (!isObject(value) || Object.keys(value).map(columnOf).some(namesDevice)) return [value].flat()
  const keys = Object.keys(value)
  const [list, second] = keys.filter((key) => !isIgnored(key) && holdsList(value[key], MAX_WRAPPERS - 1))
  if (list === undefined) return [value]
  if (second !== undefined) {
    sink.problem(
      1,
      `Both ${quote(list)} and ${quote(second)} hold a list. Leave one out with --ignore-columns`,
    )
    return []
  }
  for (const key of keys.filter((key) => key !== list)) {
    passOver(key)
    if (!isIgnored(key) && (columnOf(key) ?? nearColumnOf(key)))
      sink.problem(
        1,
        `${quote(key)} stands outside the list, and would not apply to its devices. Move it into each, or leave it out with --ignore-columns`,
      )
  }
  return unwrap(value[list], sink)
}

export const isJson = (text: string): boolean => /^\s*(\{|\[\s*[{\]])/.test(text)

export const readJson = (text: string, sink: RowSink): void => {
  const read = objectReader(sink)
  const whole = tryJson(text)
  if (whole) for (const [i, value] of unwrap(whole, sink).entries()) read(i + 1, value)
  else if (!/^\s*\{.*\}[ \t]*$/m.test(text) || /^\s*\[/.test(text))
    sink.problem(
      lineOfFault(text),
      'The file is not valid JSON. It may have no comment, and no comma before a closing bracket',
    )
  else for (const [i, line] of text.split('\n').entries()) if (line.trim()) read(i + 1, tryJson(line))
}
