// Runs git on a repository that may be someone else's, whose settings must not run, fetch or change anything.

import { spawn } from 'node:child_process'
import { type SaipError, saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { codeOf, messageOf } from '../../system/errors.js'

const MAX_OUTPUT_BYTES = 256 * 2 ** 20
const MAX_SILENCE_SECONDS = 120

/** These outrank the repository's own settings. */
const GUARD_SETTINGS = [
  'core.fsmonitor=false',
  'core.hooksPath=/dev/null',
  'core.useReplaceRefs=false',
  'core.commitGraph=false',
  'core.multiPackIndex=false',
  'advice.graftFileDeprecated=false',
  'protocol.allow=never',
]

const GUARD_ENVIRONMENT = {
  GIT_NO_REPLACE_OBJECTS: '1',
  GIT_GRAFT_FILE: '/dev/null',
  GIT_NO_LAZY_FETCH: '1',
  // A git that lacks the switch above starts a fetch, and this leaves it no transport.
  GIT_ALLOW_PROTOCOL: '',
  GIT_TERMINAL_PROMPT: '0',
  GIT_OPTIONAL_LOCKS: '0',
  GIT_FLUSH: '0',
  LC_ALL: 'C',
}

/** Git sets these for a hook, and they would outrank a folder that the user names. */
const LOCATING_VARIABLES = [
  'GIT_DIR',
  'GIT_COMMON_DIR',
  'GIT_WORK_TREE',
  'GIT_INDEX_FILE',
  'GIT_OBJECT_DIRECTORY',
  'GIT_ALTERNATE_OBJECT_DIRECTORIES',
  'GIT_SHALLOW_FILE',
]

export interface GitOptions {
  input?: string | Uint8Array
  /** Completes "Cannot ..." in an error. */
  doing: string
  /** An exit status that means "there is none", and is no failure. */
  noneStatus?: number
  /** Only for asking where the hooks are, which the guard would otherwise answer. */
  seesHooksPath?: boolean
}

export const gitError = (message: string): SaipError => saipError('SAIP_GIT', message)

const startGit = (dir: string | undefined, args: string[], { seesHooksPath }: GitOptions) => {
  const env: NodeJS.ProcessEnv = { ...process.env, ...GUARD_ENVIRONMENT }
  if (dir !== undefined) for (const name of LOCATING_VARIABLES) delete env[name]
  const settings = GUARD_SETTINGS.filter(
    (setting) => !(seesHooksPath && setting.startsWith('core.hooksPath')),
  )
  const place = dir === undefined ? [] : ['-C', dir]
  return spawn('git', ['--no-pager', ...place, ...settings.flatMap((setting) => ['-c', setting]), ...args], {
    env,
  })
}

/** Git's complaint may repeat what the repository holds. */
const complaintIn = (stderr: string): string => {
  const lines = stderr.split('\n').filter(Boolean)
  const line = lines.find((each) => each.startsWith('fatal: ')) ?? lines[0] ?? 'nothing'
  return quote(line.replace(/^(fatal|error): /, ''))
}

/** Hands on git's output as it comes. If `onOutput` throws, git is stopped. `dir` undefined is where git itself would look. */
export const streamGit = (
  dir: string | undefined,
  args: string[],
  options: GitOptions,
  onOutput: (chunk: Buffer) => void,
): Promise<void> =>
  new Promise((resolve, reject) => {
    const cannot = (reason: string) => gitError(`Cannot ${options.doing}: ${reason}`)
    const child = startGit(dir, args, options)
    const fail = (error: unknown) => {
      clearTimeout(silence)
      child.stdout.destroy()
      child.kill('SIGKILL')
      reject(error)
    }
    const silence = setTimeout(
      () => fail(cannot(`git gave nothing for ${MAX_SILENCE_SECONDS} seconds. Try a fresh clone`)),
      MAX_SILENCE_SECONDS * 1000,
    )
    let stderr = ''
    child.stderr.on('data', (chunk: Buffer) => {
      if (stderr.length < 8192) stderr += chunk
    })
    child.stdout.on('data', (chunk: Buffer) => {
      silence.refresh()
      try {
        onOutput(chunk)
      } catch (error) {
        fail(error)
      }
    })
    child.on('error', (error) =>
      fail(cannot(codeOf(error) === 'ENOENT' ? 'git is not on the PATH. Install it' : messageOf(error))),
    )
    child.on('close', (status) => {
      clearTimeout(silence)
      if (status === 0 || status === options.noneStatus) resolve()
      else reject(cannot(`git says ${complaintIn(stderr)}`))
    })
    // A git that fails does not read its input, and its status tells why.
    child.stdin.on('error', () => {}).end(options.input)
  })

/** What git printed, without the last line's end. The caller sees to it that no input in `args` starts with `-`. */
export const runGit = async (
  dir: string | undefined,
  args: string[],
  options: GitOptions,
): Promise<string> => {
  const chunks: Buffer[] = []
  let total = 0
  await streamGit(dir, args, options, (chunk) => {
    chunks.push(chunk)
    total += chunk.length
    if (total <= MAX_OUTPUT_BYTES) return
    throw saipError(
      'SAIP_TOO_LARGE',
      `Cannot ${options.doing}: git's answer is over the limit of ${MAX_OUTPUT_BYTES} bytes`,
    )
  })
  return Buffer.concat(chunks).toString().replace(/\n$/, '')
}

export const linesOf = (output: string): string[] => (output ? output.split('\n') : [])
