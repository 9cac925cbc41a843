import { BOOT_COUNTS } from '../../../provision/board-files.js'
import { packageFile } from '../../../system/package-file.js'

const OPTIONAL = ['saip.frames', 'saip.receipts', 'saip.outbox']

const moduleNamed = (name: string): Buffer => packageFile(`dist/targets/espruino/${name}.js`)

/** The files for an Espruino board's Storage that are the same on every board. */
export const sharedBoardFiles = (withPost = true): Record<string, string | Buffer> => ({
  '.boot3': packageFile('targets/espruino/lock.js'),
  ...BOOT_COUNTS,
  saip: moduleNamed(withPost ? 'saip' : 'saip-without-post'),
  ...Object.fromEntries(OPTIONAL.map((name) => [name, moduleNamed(name)])),
  'saip.bin': packageFile('firmware-glue/blob/cortex-m4.bin'),
})

/**
 * The tool writes the files in reverse. An upload that is cut short must not reset the count under an old secret,
 * nor lock the console.
 */
export const uploadCommand = (identityFile: string, program = 'sensor.js'): string => {
  const names = Object.keys(sharedBoardFiles())
  const files = [...names.map((name) => `${name}:${name}`), `saip.id:${identityFile}`]
  return `npx espruino --port /dev/ttyACM0 --storage ${files.join(' --storage ')} --config SAVE_ON_SEND=1 ${program}`
}
