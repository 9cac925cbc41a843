// The commit that a working tree holds, if it holds nothing else.

import { existsSync, realpathSync } from 'node:fs'
import { join } from 'node:path'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { openRepository, resolveCommit } from '../git/repository.js'
import { gitError, runGit } from '../git/run.js'
import type { BuildSource } from './types.js'

const MAX_SUBMODULE_DEPTH = 8
const SUBMODULE_MODE = '160000'
const doing = 'look for changes in the working tree'

const entriesOf = async (dir: string, args: string[], noneStatus?: number): Promise<string[]> =>
  (await runGit(dir, args, { doing, noneStatus })).split('\0').filter(Boolean)

/** `git status` would run the filters that a repository sets for itself. The user's own, such as Git LFS, stay. */
const withoutOwnFilters = async (dir: string): Promise<string[]> => {
  const args = ['config', '-z', '--show-scope', '--name-only', '--get-regexp', '^filter\\.']
  const scopesAndNames = await entriesOf(dir, args, 1)
  const names = scopesAndNames.filter((_, i) => ['local', 'worktree'].includes(scopesAndNames[i - 1] ?? ''))
  const odd = names.find((name) => name.includes('='))
  if (odd) throw gitError(`Cannot ${doing}: the setting ${quote(odd)} cannot be switched off. Remove it`)
  return names.flatMap((name) => ['-c', `${name}=`])
}

/** A file that differs from the commit, here or in a submodule, in words. */
const firstChange = async (
  top: string,
  isExcused: (path: string) => boolean,
  depth = 0,
): Promise<string | undefined> => {
  if (depth > MAX_SUBMODULE_DEPTH)
    throw gitError(`Cannot ${doing}: its submodules are nested more than ${MAX_SUBMODULE_DEPTH} deep`)
  const status = ['status', '--porcelain', '-z', '--no-renames', '--untracked-files=all']
  const guards = await withoutOwnFilters(top)
  for (const entry of await entriesOf(top, [...guards, ...status, '--ignore-submodules=dirty'])) {
    const path = entry.slice(3)
    if (!entry.startsWith('??')) return `${quote(path)} has changed`
    if (!isExcused(join(top, path))) return `${quote(path)} is neither committed nor ignored`
  }
  // Each entry is a tag, a mode, an id and a stage, and after a tab the path.
  for (const entry of await entriesOf(top, ['ls-files', '-z', '-v', '--stage'])) {
    const [tag, mode] = entry.split(' ', 2)
    const path = entry.slice(entry.indexOf('\t') + 1)
    if (tag !== 'H' && existsSync(join(top, path)))
      return `${quote(path)} is marked assume-unchanged or skip-worktree, which hides its changes`
    if (mode !== SUBMODULE_MODE || !existsSync(join(top, path, '.git'))) continue
    const change = await firstChange(join(top, path), isExcused, depth + 1)
    if (change) return `in the submodule ${quote(path)}, ${change}`
  }
  return undefined
}

/** Without the user and token that CI puts in it. A path on this machine is left out. */
const publicUrl = (remote: string): string | undefined => {
  const scp = /^(?:[^@/]+@)?([^@:/]{2,}):(?!\/\/)\/?([^:@]+)$/.exec(remote)
  const text = scp ? `ssh://${scp[1]}/${scp[2]}` : remote
  const url = URL.canParse(text) ? new URL(text) : undefined
  if (!url || !['https:', 'http:', 'ssh:', 'git:'].includes(url.protocol)) return undefined
  return `${url.protocol}//${url.host}${url.pathname.replaceAll('@', '%40')}`
}

/** `files` are the build's own, and so may be untracked, as may earlier statements. */
export const cleanCheckout = async (dir: string, files: readonly string[]): Promise<BuildSource> => {
  const commit = await resolveCommit(await openRepository(dir), 'HEAD')
  const top = await runGit(dir, ['rev-parse', '--show-toplevel'], { doing })
  const own = new Set(files.filter((file) => existsSync(file)).map((file) => realpathSync(file)))
  const isExcused = (path: string) =>
    path.endsWith('.intoto.jsonl') || (existsSync(path) && own.has(realpathSync(path)))
  const change = await firstChange(top, isExcused)
  if (change) {
    throw saipError(
      'SAIP_DIRTY_TREE',
      `The working tree is not commit ${commit}: ${change}. Commit it or undo it, and build again. What a build leaves behind belongs in .gitignore`,
    )
  }
  const remote = await runGit(dir, ['config', '--get', 'remote.origin.url'], { doing, noneStatus: 1 })
  const repository = publicUrl(remote)
  return { commit, ...(repository && { repository }) }
}
