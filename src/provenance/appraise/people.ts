// What shows that two handles are one person.

import type { CommitCheck } from '../commits/result.js'
import { plainHandle } from '../handles/handle.js'
import { type HandleOptions, handleResolver } from '../handles/resolver.js'

/** Handles that share a mark are one person. */
export type MarksOf = (handle: string) => string[]

/** `~ana.example.speaking` has its records where `~ana.example` has. */
const nameMark = (handle: string): string => handle.replace(/\.speaking$/, '')

export const actorsOf = ({ actors, signatures }: CommitCheck): string[] =>
  [...actors, ...signatures].map(({ handle }) => handle)

/** A handle's marks are its name and every key that it publishes, since it can sign with one key and review with another. */
export const readMarks = async (checks: CommitCheck[], options: HandleOptions): Promise<MarksOf> => {
  const resolver = handleResolver(options)
  const handles = checks.flatMap((check) => {
    const reviewers = check.reviews.filter(({ bound }) => bound).map(({ handle }) => plainHandle(handle))
    return reviewers.length ? [...reviewers, ...actorsOf(check)] : []
  })
  const keysOf = new Map<string, string[]>()
  for (const handle of new Set(handles)) {
    const { keys } = await resolver.resolve(handle)
    keysOf.set(
      handle,
      keys.map(({ key }) => key),
    )
  }
  return (handle) => [nameMark(handle), ...(keysOf.get(handle) ?? [])]
}
