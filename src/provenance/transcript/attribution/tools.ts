// What the agents' editing tools are given, and what they answer.

import type { Item } from '../syntax/item.js'
import { type Change, changesInPatch, type FileChange, onlySpliceBetween, splicesInDiff } from './changes.js'

/** The draft's six, which OpenCode has in lower case, and Claude Code's tool for several edits. */
const EDITING_TOOLS = ['edit', 'write', 'replace', 'apply_patch', 'edit_file', 'write_file', 'multiedit']

export const isEditingTool = (name: string): boolean => EDITING_TOOLS.includes(name.toLowerCase())

const textUnder = (item: Item | undefined, ...keys: string[]): string | undefined =>
  keys.map((key) => item?.get(key)?.text()).find((text) => text !== undefined)

const changeIn = (input: Item): Change => {
  const old = textUnder(input, 'old_string', 'oldString')
  const next = textUnder(input, 'new_string', 'newString')
  const content = textUnder(input, 'content', 'contents', 'file_text')
  if (old === undefined || next === undefined)
    return content === undefined ? { kind: 'unplaced' } : { kind: 'write', content }
  // This is how an editing tool makes a file.
  if (!old) return { kind: 'write', content: next }
  const everywhere =
    (input.get('replace_all') ?? input.get('replaceAll'))?.scalar() === true ||
    Number(input.get('expected_replacements')?.scalar()) > 1
  return { kind: 'replace', old, next, everywhere }
}

const changesInCall = (input: Item): FileChange[] => {
  const patch = input.text() ?? textUnder(input, 'patchText', 'patch', 'input')
  const patched = patch === undefined ? [] : changesInPatch(patch)
  const path = textUnder(input, 'file_path', 'filePath', 'path', 'target_file')
  if (patched.length || !path) return patched
  const edits = input.get('edits')
  return Array.from(edits?.kind === 'array' ? edits.items() : [input], (edit) => ({
    path,
    change: changeIn(edit),
  }))
}

const reportedChange = (file: Item): Change => {
  const [type, diff, before, after] = ['type', 'diff', 'before', 'after'].map((key) => textUnder(file, key))
  if (type === 'delete') return { kind: 'delete' }
  const isNew = type === 'create' || type === 'add'
  if (isNew && after !== undefined) return { kind: 'write', content: after }
  const splices = splicesInDiff(diff ?? '')
  if (splices) return { kind: 'splice', splices, before, after }
  const between = before !== undefined && after !== undefined && onlySpliceBetween(before, after)
  if (between) return { kind: 'splice', splices: between, before, after }
  const added = file.get('additions')?.scalar() as number
  const isCount = Number.isInteger(added) && added >= 0 && added < 1e9
  return isNew && isCount
    ? { kind: 'splice', splices: [{ at: 1, removed: 0, added }], before: '' }
    : { kind: 'unplaced' }
}

/** What OpenCode tells of an edit, where the draft's section 13 puts it or where OpenCode does. */
const reported = (result: Item, key: string): Item | undefined =>
  result.get('vendor-ext', 'data', key) ??
  result.get('vendor-ext', 'data', 'metadata', key) ??
  result.get('output', 'metadata', key)

const changesInFiles = (files: Item | undefined): FileChange[] => {
  const changes: FileChange[] = []
  for (const file of files?.items() ?? []) {
    const [relative, full, movedTo] = ['relativePath', 'filePath', 'movePath'].map((key) =>
      textUnder(file, key),
    )
    // Of a file that moved, `relativePath` is the new name.
    const path = movedTo ? (full ?? relative) : (relative ?? full)
    if (path) changes.push({ path, isFromRoot: path === relative, change: reportedChange(file), movedTo })
  }
  return changes
}

/** What a result reports is preferred to what its call asked for, since it has line numbers. */
export const changesOf = (input: Item, result: Item): FileChange[] => {
  const inFiles = changesInFiles(reported(result, 'files'))
  if (inFiles.length) return inFiles
  const asked = changesInCall(input)
  const [only] = asked.length === 1 ? asked : []
  const splices = splicesInDiff(reported(result, 'diff')?.text() ?? '')
  return only && splices ? [{ ...only, change: { kind: 'splice', splices } }] : asked
}

/** One vendor in four gives no status. */
export const isSuccess = (result: Item): boolean =>
  result.get('is-error')?.scalar() !== true &&
  ['success', 'completed'].includes(result.get('status')?.text() ?? 'success')
