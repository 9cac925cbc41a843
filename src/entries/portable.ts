export { createAgent, generateKey } from '../agent/portable.js'
export type * from '../agent/types.js'
