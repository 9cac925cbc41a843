import type { Commands } from '../../run.js'
import { DEVICE_COMMANDS } from './list.js'

/** Those of a device, and those of one that speaks for others. The Linux gateway bundle has these. */
export const GATEWAY_COMMANDS: Commands = {
  ...DEVICE_COMMANDS,
  delegate: ['let another key speak for this identity', () => import('./delegate.js')],
}
