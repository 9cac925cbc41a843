import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'

export const root = fileURLToPath(new URL('..', import.meta.url))

/** Runs a command in the project's folder. It stays quiet unless it fails, and then ends this process. */
export const runQuietly = (command, args, env = {}) => {
  const { status, stdout, stderr, error } = spawnSync(command, args, {
    cwd: root,
    env: { ...process.env, ...env },
    encoding: 'utf8',
    maxBuffer: 2 ** 26,
    shell: process.platform === 'win32' && command === 'npm',
  })
  if (status === 0) return stdout
  console.error(
    `${stdout ?? ''}${stderr ?? ''}\n${command} ${args.join(' ')} failed. ${error?.message ?? ''}`,
  )
  process.exit(1)
}
