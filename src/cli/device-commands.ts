import type { Commands } from './run.js'

/** What a device needs. The Raspberry Pi bundle has only these. */
export const DEVICE_COMMANDS: Commands = {
  init: ["make this device's identity", () => import('./commands/init.js')],
  record: ['print its DNS record', () => import('./commands/record.js')],
  sign: ['print the headers for one request', () => import('./commands/sign.js')],
  send: ['sign and post messages', () => import('./commands/send.js')],
  rotate: ['change its key or its intent', () => import('./commands/rotate.js')],
  doctor: ['find what is wrong with a device or its record', () => import('./commands/doctor.js')],
  bench: ['measure what signing costs here', () => import('./commands/bench.js')],
}
