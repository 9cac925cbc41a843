import { quote } from '../../core/text.js'
import { badOption } from '../../system/errors.js'
import { FILTERS, type ListQuery, type Place, SORTS } from './list.js'
import { RANGES } from './traffic.js'

const readPlace = (text: string): Place => {
  const [, key, id] = /^(-?\d{1,15}),(.{1,128})$/.exec(text) ?? []
  return key && id
    ? { key: +key, id }
    : badOption(`after is ${quote(text)}, but must be the "next" of an earlier answer`)
}

/** What the page asks for in its query string. */
export const readQuery = (params: URLSearchParams): ListQuery & { range: keyof typeof RANGES } => {
  /** The first choice is the default. */
  const choice = <Choices extends object>(name: string, choices: Choices): keyof Choices => {
    const names = Object.keys(choices)
    const value = params.get(name) ?? (names[0] as string)
    if (!names.includes(value))
      badOption(`${name} is ${quote(value)}, but must be one of: ${names.join(', ')}`)
    return value as keyof Choices
  }
  const after = params.get('after')
  return {
    search: (params.get('search') ?? '').trim().toLowerCase(),
    show: choice('show', FILTERS),
    sort: choice('sort', SORTS),
    reverse: params.has('reverse'),
    after: after ? readPlace(after) : undefined,
    range: choice('range', RANGES),
  }
}
