// What an edit did to a file, in lines.

import { MAX_KEY } from '../limits.js'

/** From line `at`, counted after the changes before it, `removed` lines gave way to `added`. */
export interface Splice {
  at: number
  removed: number
  added: number
}

export type Change =
  | { kind: 'write'; content: string }
  | { kind: 'replace'; old: string; next: string; everywhere: boolean }
  | { kind: 'splice'; splices: Splice[]; before?: string; after?: string }
  | { kind: 'delete' }
  /** It changed, and nothing says where. */
  | { kind: 'unplaced' }

export interface FileChange {
  path: string
  /** A relative `path` starts at the repository's root, and not at the session's `working-dir`. */
  isFromRoot?: boolean
  change: Change
  movedTo?: string
}

/** Each with its line ending. */
export const linesOf = (text: string): string[] => text.match(/[^\n]*\n|[^\n]+/g) ?? []

/** All but the lines that the two begin and end with alike. */
export const spliceBetween = (before: string, after: string): Splice => {
  const [old, next] = [linesOf(before), linesOf(after)]
  const most = Math.min(old.length, next.length)
  let [head, tail] = [0, 0]
  while (head < most && old[head] === next[head]) head++
  while (head + tail < most && old.at(-1 - tail) === next.at(-1 - tail)) tail++
  return { at: head + 1, removed: old.length - head - tail, added: next.length - head - tail }
}

/** Nothing if a line amid the changed ones may have been there before, as when two places changed. */
export const onlySpliceBetween = (before: string, after: string): Splice[] | undefined => {
  const splice = spliceBetween(before, after)
  const changed = (text: string, count: number) => linesOf(text).slice(splice.at - 1, splice.at - 1 + count)
  // Node hashes a long string by its length alone.
  const keyOf = (line: string): string => line.slice(0, MAX_KEY)
  const removed = new Set(changed(before, splice.removed).map(keyOf))
  return changed(after, splice.added).some((line) => removed.has(keyOf(line))) ? undefined : [splice]
}

const HUNK = /^@@ -\d{1,9}(?:,(\d{1,9}))? \+(\d{1,9})(?:,(\d{1,9}))? @@/

/** Nothing unless it is a unified diff whose hunks have as many lines as they say. */
export const splicesInDiff = (diff: string): Splice[] | undefined => {
  const splices: Splice[] = []
  let [at, oldLeft, newLeft] = [0, 0, 0]
  let run: Splice | undefined
  for (const line of linesOf(diff)) {
    if (!oldLeft && !newLeft) {
      const [isHunk, oldCount = '1', start = '', newCount = '1'] = HUNK.exec(line) ?? []
      if (!isHunk) continue
      ;[oldLeft, newLeft] = [+oldCount, +newCount]
      // A hunk that leaves no line names the one before it.
      at = newLeft ? +start : +start + 1
      run = undefined
    } else if (line[0] !== '\\') {
      const [isAdded, isRemoved] = [line[0] === '+', line[0] === '-']
      if (!isAdded && !isRemoved) run = undefined
      else {
        if (!run) {
          run = { at, removed: 0, added: 0 }
          splices.push(run)
        }
        run[isAdded ? 'added' : 'removed']++
      }
      if (!isAdded) oldLeft--
      if (!isRemoved) [at, newLeft] = [at + 1, newLeft - 1]
      if (oldLeft < 0 || newLeft < 0 || at < 1) return undefined
    }
  }
  return oldLeft || newLeft || !splices.length || splices.some((splice) => splice.at < 1)
    ? undefined
    : splices
}

/** The patches of `apply_patch`. They have no line numbers, so only a new file's lines can be placed. */
export const changesInPatch = (patch: string): FileChange[] => {
  const changes: FileChange[] = []
  for (const line of linesOf(patch)) {
    const [, verb, name = ''] =
      /^\*\*\* (Add File|Update File|Delete File|Move to): ([^\r\n]+)/.exec(line) ?? []
    const [path, last] = [name.trim(), changes.at(-1)]
    if (verb === 'Add File') changes.push({ path, change: { kind: 'write', content: '' } })
    else if (verb === 'Update File') changes.push({ path, change: { kind: 'unplaced' } })
    else if (verb === 'Delete File') changes.push({ path, change: { kind: 'delete' } })
    else if (verb && last) last.movedTo = path
    else if (line[0] === '+' && last?.change.kind === 'write') last.change.content += line.slice(1)
  }
  return changes
}
