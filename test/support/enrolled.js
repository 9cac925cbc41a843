import { writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { tempDir } from './basics.js'
import { ID } from './device.js'
import { output, SAIP } from './processes.js'

/** An identity made by `saip init`, with its record in a zone file. */
export const enrol = async (...args) => {
  const dir = tempDir()
  const zone = join(tempDir(), 'zone')
  writeFileSync(zone, await output(process.execPath, [SAIP, 'init', '--id', ID, '--dir', dir, ...args]))
  return { dir, zone, env: { SAIP_DIR: dir } }
}
