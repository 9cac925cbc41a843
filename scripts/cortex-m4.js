// Builds firmware with the agent in C, for QEMU's Cortex-M4.
import { execFileSync } from 'node:child_process'
import { join } from 'node:path'
import { GLUE, librarySources, STRICT } from './glue.js'
import { root } from './run.js'

export const TARGET = join(root, 'targets/cortex-m4')

export const FOR_CORTEX_M4 = [
  ...STRICT,
  ...['-mcpu=cortex-m4', '-mthumb', '-Os', '-ffreestanding', '-ffunction-sections', '-fdata-sections'],
  ...['-I', GLUE, '-I', TARGET],
]

/** No libc and no libgcc are linked. `sources` has a `main`. */
export const buildFirmware = (out, sources, library = librarySources()) => {
  const link = ['-nostdlib', '-T', join(TARGET, 'mps2.ld'), '-Wl,--gc-sections']
  execFileSync('arm-none-eabi-gcc', [
    ...FOR_CORTEX_M4,
    ...link,
    join(TARGET, 'mps2.c'),
    ...sources,
    ...library,
    '-o',
    out,
  ])
  return out
}

export const qemuArgs = (firmware) => [
  '-M',
  'mps2-an386',
  '-display',
  'none',
  '-monitor',
  'none',
  '-kernel',
  firmware,
]
