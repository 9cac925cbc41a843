import { mkdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { tempDir } from './basics.js'

/** A folder that stands for /sys, with these files under `class`. */
export const fakeSysfs = (files) => {
  const root = tempDir()
  for (const [name, text] of Object.entries(files)) {
    const path = join(root, 'class', name)
    mkdirSync(dirname(path), { recursive: true })
    writeFileSync(path, `${text}\n`)
  }
  return root
}
