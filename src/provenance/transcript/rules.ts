// As much of CDDL (RFC 8610) as the draft's schema uses.

import { quote } from '../../core/text.js'
import { MAX_LISTED } from './limits.js'
import { Item, type Kind } from './syntax/item.js'

export interface TranscriptFault {
  /** As `jq` shows one, such as `.session.entries[3].call-id`. The whole record is `.`. */
  path: string
  message: string
}

export class Findings {
  readonly faults: TranscriptFault[] = []
  readonly warnings: TranscriptFault[] = []
  faultCount = 0

  fault(path: string, message: string): void {
    if (this.faultCount++ < MAX_LISTED) this.faults.push({ path: path || '.', message })
  }

  warn(path: string, message: string): void {
    if (this.warnings.length < MAX_LISTED) this.warnings.push({ path: path || '.', message })
  }
}

export type Rule = (item: Item, path: string, findings: Findings) => void

const KIND_NAMES: Record<Kind, string> = {
  map: 'a map',
  array: 'an array',
  text: 'text',
  bytes: 'a byte string',
  integer: 'an integer',
  float: 'a floating-point number',
  bool: 'true or false',
  null: 'null',
  tag: 'a tagged value',
  simple: 'a simple value',
}

const describe = (item: Item): string => {
  if (item.kind === 'text' && item.size() < 100) return quote(item.text())
  return item.kind === 'integer' || item.kind === 'bool' ? `${item.scalar()}` : KIND_NAMES[item.kind]
}

const pathTo = (path: string, key: unknown): string => {
  if (key instanceof Item) return `${path}[${KIND_NAMES[key.kind]}]`
  if (typeof key !== 'string') return `${path}[${key}]`
  return /^[\w-]{1,64}$/.test(key) ? `${path}.${key}` : `${path}[${quote(key)}]`
}

export const matching =
  (form: string, test: (item: Item) => boolean): Rule =>
  (item, path, findings) => {
    if (!test(item)) findings.fault(path, `is ${describe(item)}, but must be ${form}`)
  }

export const ofKind = (form: string, ...kinds: Kind[]): Rule =>
  matching(form, ({ kind }) => kinds.includes(kind))

export const any: Rule = () => {}
export const text = ofKind('text', 'text')
export const bool = ofKind('true or false', 'bool')
export const number = ofKind('a number', 'integer', 'float')
export const anyMap = ofKind('a map', 'map')
const anyArray = ofKind('an array', 'array')

export const uint = matching('a whole number from 0', (item) => {
  const value = item.kind === 'integer' ? (item.scalar() as number | bigint) : -1
  return value >= 0 && value < 2 ** 64
})

export const oneOf = (...choices: string[]): Rule =>
  matching(choices.map(quote).join(' or '), (item) => choices.includes(item.text() as string))

export const arrayOf =
  (rule: Rule): Rule =>
  (item, path, findings) => {
    if (item.kind !== 'array') return anyArray(item, path, findings)
    let index = 0
    for (const child of item.items()) rule(child, `${path}[${index++}]`, findings)
  }

/** A closed map. As in CDDL, `?` before a key makes it optional. */
export const map = (name: string, fields: Record<string, Rule>): Rule => {
  const rules = new Map<unknown, Rule>(
    Object.entries(fields).map(([key, rule]) => [key.replace('?', ''), rule]),
  )
  const required = Object.keys(fields).filter((key) => !key.startsWith('?'))
  return (item, path, findings) => {
    if (item.kind !== 'map') return anyMap(item, path, findings)
    for (const [key, value] of item.members()) {
      const rule = rules.get(key)
      if (rule) rule(value, `${path}.${key}`, findings)
      else findings.fault(pathTo(path, key), `is not a key of ${name}`)
    }
    for (const key of required)
      if (!item.get(key)) findings.fault(`${path}.${key}`, `is missing from ${name}`)
  }
}

/** A map with any values, under keys that are text or integers. */
export const openMap: Rule = (item, path, findings) => {
  anyMap(item, path, findings)
  for (const [key] of item.members())
    if (key instanceof Item) findings.fault(pathTo(path, key), 'is a key that must be text or an integer')
}

export const all =
  (...rules: Rule[]): Rule =>
  (item, path, findings) => {
    for (const rule of rules) rule(item, path, findings)
  }

export const findingsOf = (rule: Rule, item: Item, path = ''): Findings => {
  const findings = new Findings()
  rule(item, path, findings)
  return findings
}
