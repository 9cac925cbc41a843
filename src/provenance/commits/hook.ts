// Installs the commit-msg hook beside whatever is there.

import { existsSync, lstatSync } from 'node:fs'
import { chmod, mkdir, rename } from 'node:fs/promises'
import { dirname } from 'node:path'
import { saipError } from '../../core/signing/error.js'
import { printable } from '../../core/text.js'
import { replaceFile } from '../../system/durable.js'
import { fileError } from '../../system/errors.js'
import { readLimited } from '../../system/read-file.js'
import type { Repository } from '../git/repository.js'
import { runGit } from '../git/run.js'

const MARK = '# Written by `saip commits install`, version '
const KEPT_SUFFIX = '.before-saip'
const MAX_HOOK_BYTES = 2 ** 20

const forShell = (word: string): string => `'${word.replaceAll("'", `'\\''`)}'`

/** A folder of hooks may serve many repositories, so it signs only where a handle is set. */
const hookText = (command: string[]): string => `#!/bin/sh
${MARK}1.
if [ -x "$0${KEPT_SUFFIX}" ]; then "$0${KEPT_SUFFIX}" "$@" || exit; fi
[ -n "$(git config saip.handle)" ] || exit 0
if ${command.map((path) => `[ -f ${forShell(path)} ]`).join(' && ')}; then
  exec ${command.map(forShell).join(' ')} commits sign -- "$1"
fi
command -v saip >/dev/null && exec saip commits sign -- "$1"
echo 'saip has moved. Run \`saip commits install\` again, or commit unsigned with --no-verify.' >&2
exit 1
`

/** Hook managers find their work by the name that they were called by. A program's use of it cannot be seen. */
const mayNeedItsName = (text: string): boolean =>
  /\$\{?0|BASH_SOURCE|PROGRAM_NAME|__FILE__|argv\[0\]|\0/i.test(text)

const isTracked = ({ dir }: Repository, path: string): Promise<boolean> =>
  runGit(dir, ['--literal-pathspecs', 'ls-files', '--', path], { doing: 'list the hook' }).then(
    Boolean,
    // Git refuses a path outside the work tree.
    () => false,
  )

const whyNotMovable = async (
  repository: Repository,
  path: string,
  text: string,
): Promise<string | undefined> => {
  if (existsSync(path + KEPT_SUFFIX)) return `an earlier one is already kept as commit-msg${KEPT_SUFFIX}`
  if (mayNeedItsName(text)) return 'it may not work under another name'
  return (await isTracked(repository, path)) ? 'the repository tracks it' : undefined
}

/** Nothing if there is no hook. One that is too large or cannot be read is taken for a program. */
const readHook = (path: string): string | undefined => {
  if (!lstatSync(path, { throwIfNoEntry: false })) return undefined
  try {
    return readLimited(path, MAX_HOOK_BYTES).toString()
  } catch {
    return '\0'
  }
}

export interface InstalledHook {
  path: string
  /** Where the hook that was there went. It still runs, first. */
  kept?: string
}

/** `command` is the files that run `saip`: Node, and the script. */
export const installHook = async (repository: Repository, command: string[]): Promise<InstalledHook> => {
  const hooks = await runGit(repository.dir, ['rev-parse', '--path-format=absolute', '--git-path', 'hooks'], {
    doing: 'find the folder of hooks',
    seesHooksPath: true,
  })
  const path = `${hooks}/commit-msg`
  try {
    const present = readHook(path)
    const isAnothers = present !== undefined && !present.includes(MARK)
    if (isAnothers && /^[^#\n]*\bsaip\S* commits sign\b/m.test(present)) return { path }
    const why = isAnothers && (await whyNotMovable(repository, path, present))
    if (why) {
      throw saipError(
        'SAIP_HOOK_EXISTS',
        `${printable(path)} is another hook, and was left alone because ${why}. Git's settings are written. Add this as the last line of that hook, or of your hook manager's: npx saip commits sign "$1"`,
      )
    }
    await mkdir(dirname(path), { recursive: true })
    // Ours is whole before the other moves, so that a full disk leaves that one at work.
    await replaceFile(`${path}.new`, hookText(command))
    await chmod(`${path}.new`, 0o755)
    if (isAnothers) await rename(path, path + KEPT_SUFFIX)
    await rename(`${path}.new`, path)
    return { path, ...(isAnothers && { kept: path + KEPT_SUFFIX }) }
  } catch (error) {
    throw fileError(error, `write the hook ${printable(path)}`)
  }
}

/** In the repository's own settings. An undefined value removes one. */
export const writeSettings = async (
  { dir }: Repository,
  settings: Record<string, string | undefined>,
): Promise<void> => {
  const NOT_SET = 5
  for (const [name, value] of Object.entries(settings)) {
    const change = value === undefined ? ['--unset-all', name] : ['--replace-all', name, value]
    await runGit(dir, ['config', '--local', ...change], { doing: `set ${name}`, noneStatus: NOT_SET })
  }
}
