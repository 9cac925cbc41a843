// One value of a policy, with its place. Whatever is not exactly right is an error, so that no slip weakens a policy.

import { saipError } from '../../core/signing/error.js'
import { printable, quote } from '../../core/text.js'
import { isObject } from '../../system/json.js'

const MAX_ITEMS = 256
const MAX_TEXT = 2000

/** How many letters must be added, dropped or changed. */
const distance = (one: string, other: string): number => {
  let above = Array.from({ length: other.length + 1 }, (_, i) => i)
  for (let i = 0; i < one.length; i++) {
    const row = [i + 1]
    for (let j = 0; j < other.length; j++) {
      const changed = (above[j] as number) + (one[i] === other[j] ? 0 : 1)
      row.push(Math.min(changed, (above[j + 1] as number) + 1, (row[j] as number) + 1))
    }
    above = row
  }
  return above[other.length] as number
}

const suggest = (typed: string, names: readonly string[]): string => {
  const start = typed.slice(0, 50).toLowerCase()
  const away = (name: string): number => distance(start, name.toLowerCase())
  const nearest = names.reduce((best, name) => (away(name) < away(best) ? name : best))
  const guess = away(nearest) <= Math.ceil(nearest.length / 2) ? `Did you mean "${nearest}"? ` : ''
  return `${guess}The choices are ${names.join(', ')}`
}

const kindOf = (value: unknown): string => {
  if (Array.isArray(value)) return 'a list'
  if (isObject(value)) return 'an object'
  return typeof value === 'string' ? 'text' : `${value}`
}

export class Setting {
  constructor(
    readonly value: unknown,
    readonly file: string,
    readonly place = '',
  ) {}

  get isGiven(): boolean {
    return this.value !== undefined
  }

  /** This, unless its key was left out. `null` is not a way to leave one out. */
  get ifGiven(): Setting | undefined {
    return this.isGiven ? this : undefined
  }

  refuse(why: string): never {
    const subject = this.place ? `In the policy ${this.file}, ${this.place}` : `The policy ${this.file}`
    throw saipError('SAIP_BAD_POLICY', printable(`${subject} ${why}`))
  }

  #mustBe(kind: string): never {
    return this.refuse(
      this.isGiven ? `must be ${kind}, and not ${kindOf(this.value)}` : `is missing. Give ${kind}`,
    )
  }

  fields<const Name extends string>(...names: Name[]): Record<Name, Setting> {
    const { value } = this
    if (!isObject(value)) return this.#mustBe('an object')
    const unknown = Object.keys(value).find((key) => !names.includes(key as Name))
    if (unknown !== undefined)
      this.refuse(`has the unknown key ${quote(unknown)}. ${suggest(unknown, names)}`)
    const field = (name: Name) =>
      new Setting(value[name], this.file, this.place ? `${this.place}.${name}` : name)
    return Object.fromEntries(names.map((name) => [name, field(name)])) as Record<Name, Setting>
  }

  list<Item>(read: (item: Setting) => Item): Item[] {
    const { value } = this
    if (!Array.isArray(value)) return this.#mustBe('a list')
    if (!value.length || value.length > MAX_ITEMS)
      this.refuse(`must have from 1 to ${MAX_ITEMS} items, and has ${value.length}`)
    const seen = new Set<string>()
    return value.map((each, i) => {
      const setting = new Setting(each, this.file, `${this.place}[${i}]`)
      const item = read(setting)
      if (seen.has(JSON.stringify(item))) setting.refuse('repeats an earlier item. Keep one')
      seen.add(JSON.stringify(item))
      return item
    })
  }

  text(): string {
    const { value } = this
    if (typeof value !== 'string') return this.#mustBe('text')
    if (!value.trim()) this.refuse('is empty. Fill it in')
    if (value.length > MAX_TEXT) this.refuse(`is over the limit of ${MAX_TEXT} characters`)
    return value
  }

  /** Text that is compared with other text, where a stray space would mean that nothing matches. */
  word(): string {
    const text = this.text()
    return /[\s\p{C}]/u.test(text) ? this.refuse('has a space or an unseen character. Remove it') : text
  }

  choice<const Name extends string>(names: readonly Name[]): Name {
    if (typeof this.value !== 'string') return this.#mustBe(`one of ${names.join(', ')}`)
    const text = this.value as Name
    return names.includes(text) ? text : this.refuse(`is ${quote(text)}. ${suggest(text, names)}`)
  }

  count(least: number): number {
    const { value } = this
    const fits = typeof value === 'number' && Number.isSafeInteger(value) && value >= least
    return fits ? value : this.#mustBe(`a whole number from ${least} up`)
  }

  yesOrNo(): boolean {
    return typeof this.value === 'boolean' ? this.value : this.#mustBe('true or false')
  }
}
