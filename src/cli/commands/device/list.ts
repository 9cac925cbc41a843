import type { Commands } from '../../run.js'

/** What a device needs. The Raspberry Pi bundle has only these. */
export const DEVICE_COMMANDS: Commands = {
  init: ["make this device's identity", () => import('./init.js')],
  record: ['print its DNS record', () => import('./record.js')],
  attest: ['prove to a factory that its key is in a TPM', () => import('./attest.js')],
  sign: ['print the headers for one request', () => import('./sign.js')],
  send: ['sign and post messages', () => import('./send.js')],
  outbox: ['see, requeue, move or drop what is undelivered', () => import('./outbox.js')],
  relay: ["carry a board's frames from a serial port", () => import('./relay.js')],
  rotate: ['change its key or its intent', () => import('./rotate.js')],
  doctor: ['find what is wrong with a device or its record', () => import('./doctor.js')],
  bench: ['measure what signing costs here', () => import('./bench.js')],
}
