import { BOOT_COUNTS } from '../../../provision/board-files.js'
import { packageFile } from '../../../system/package-file.js'

/** The files for an Espruino board's Storage that are the same on every board. */
export const sharedBoardFiles = (): Record<string, string | Buffer> => ({
  ...BOOT_COUNTS,
  saip: packageFile('dist/targets/espruino/saip.js'),
  'saip.bin': packageFile('firmware-glue/blob/cortex-m4.bin'),
})

/** The tool writes the files in reverse. An upload that is cut short must not reset the counts under an old secret. */
export const uploadCommand = (identityFile: string): string => {
  const files = [
    ...Object.keys(sharedBoardFiles()).map((name) => `${name}:${name}`),
    `saip.id:${identityFile}`,
  ]
  return `npx espruino --port /dev/ttyACM0 --storage ${files.join(' --storage ')} --config SAVE_ON_SEND=1 sensor.js`
}
