import { BOOT_COUNT } from '../../../provision/board-files.js'
import { packageFile } from '../../../system/package-file.js'

const MODULES = ['saip', 'saip.http', 'saip.frames', 'saip.receipts', 'saip.outbox']

/** The files for an Espruino board's Storage that are the same on every board. */
export const sharedBoardFiles = (): Record<string, string | Buffer> => ({
  '.boot3': packageFile('targets/espruino/lock.js'),
  ...BOOT_COUNT,
  ...Object.fromEntries(MODULES.map((name) => [name, packageFile(`dist/targets/espruino/${name}.js`)])),
  'saip.bin': packageFile('firmware-glue/blob/cortex-m4.bin'),
})

/**
 * The tool writes the files in reverse. An upload that is cut short must not reset the count under an old secret,
 * nor lock the console.
 */
export const uploadCommand = (identityFile: string, program = 'sensor.js'): string => {
  const unused = program === 'puck.js' ? 'saip.http' : ''
  const names = Object.keys(sharedBoardFiles()).filter((name) => name !== unused)
  const files = [...names.map((name) => `${name}:${name}`), `saip.id:${identityFile}`]
  return `npx espruino --port /dev/ttyACM0 --storage ${files.join(' --storage ')} --config SAVE_ON_SEND=1 ${program}`
}
