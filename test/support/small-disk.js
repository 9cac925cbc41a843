import { join } from 'node:path'
import { tempDir, until } from './basics.js'
import { start } from './processes.js'

/**
 * A real file system of this size, mounted in a namespace of its own so that it needs no privileges and goes
 * with the test. Other processes reach it through that namespace's root.
 */
export const smallDisk = async (kibibytes) => {
  const dir = tempDir()
  const mount = `mount -t tmpfs -o size=${kibibytes}k none "$0" && echo ready && read _ && mount -o remount,ro "$0" && echo read-only && read _`
  const holder = start('unshare', ['--map-root-user', '--mount', 'sh', '-c', mount, dir])
  const said = (word) =>
    until(
      `the disk to be ${word}`,
      () => holder.stdout.includes(word) || Promise.reject(new Error(holder.stderr)),
    )
  await said('ready')
  return {
    path: join(`/proc/${holder.child.pid}/root`, dir),
    makeReadOnly: () => holder.child.stdin.write('\n') && said('read-only'),
    stop: holder.stop,
  }
}
