// Real git repositories, which no setting of this machine reaches.
import { execFileSync } from 'node:child_process'
import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { tempDir } from './basics.js'

// Set on this process, so that the library and the command get them too.
for (const name of Object.keys(process.env)) if (name.startsWith('GIT_')) delete process.env[name]
Object.assign(process.env, {
  GIT_CONFIG_GLOBAL: '/dev/null',
  GIT_CONFIG_NOSYSTEM: '1',
  GIT_AUTHOR_NAME: 'Test',
  GIT_AUTHOR_EMAIL: 'test@example.com',
  GIT_COMMITTER_NAME: 'Test',
  GIT_COMMITTER_EMAIL: 'test@example.com',
  GIT_EDITOR: 'true',
  // From 2.47 on, a commit leaves this running behind it, to write in a folder that is being removed.
  GIT_CONFIG_COUNT: '1',
  GIT_CONFIG_KEY_0: 'maintenance.auto',
  GIT_CONFIG_VALUE_0: 'false',
})

/** Tools for the repository in `dir`. All are synchronous. */
export const repositoryAt = (dir) => {
  /** Runs git, which must succeed, and gives what it printed, trimmed. A last object is `{ input, env }`. */
  const git = (...args) => {
    const { input = '', env } = typeof args.at(-1) === 'object' ? args.pop() : {}
    const options = { cwd: dir, input, env: { ...process.env, ...env }, stdio: 'pipe', maxBuffer: 2 ** 30 }
    return execFileSync('git', args, options).toString().trim()
  }
  /** Writes and stages `{ path: content }`, and gives the id of the tree. */
  const stage = (files) => {
    for (const [path, content] of Object.entries(files)) {
      mkdirSync(dirname(join(dir, path)), { recursive: true })
      writeFileSync(join(dir, path), content)
    }
    git('add', '--all')
    return git('write-tree')
  }
  let made = 0
  /** Commits with no hook and gives the id. `message` is kept byte for byte, and may be a function of the tree's id. */
  const commit = (message, files = { 'file.txt': `${++made}\n` }) => {
    const tree = stage(files)
    const input = typeof message === 'function' ? message(tree) : message
    git('commit', '-q', '--no-verify', '--allow-empty', '--cleanup=verbatim', '--file=-', { input })
    return git('rev-parse', 'HEAD')
  }
  /** Adds one commit to `main` for each message, all in one process, and gives their ids in that order. The tree stays. */
  const commitMany = (messages) => {
    const hasMain = !!git('for-each-ref', 'refs/heads/main')
    const stream = messages.flatMap((message, i) => [
      'commit refs/heads/main\ncommitter Test <test@example.com> 1700000000 +0000\n',
      `data ${Buffer.byteLength(message)}\n`,
      message,
      hasMain && !i ? '\nfrom refs/heads/main^0\n' : '\n',
    ])
    git('fast-import', '--quiet', { input: Buffer.concat(stream.map((part) => Buffer.from(part))) })
    return git('rev-list', '--reverse', `--max-count=${messages.length}`, 'main').split('\n')
  }
  return { dir, git, stage, commit, commitMany }
}

/** An empty repository on the branch `main`. `format` is `sha1` or `sha256`. */
export const newRepository = (format = 'sha1') => {
  const repository = repositoryAt(tempDir())
  repository.git('init', '-q', '--template=', '--initial-branch=main', `--object-format=${format}`)
  return repository
}

/** `options` are those of `git clone`, such as `--depth=1`. */
export const cloneOf = ({ dir }, ...options) => {
  const clone = repositoryAt(tempDir())
  clone.git('clone', '-q', '--template=', ...options, `file://${dir}`, '.')
  return clone
}
