export { createAgent, generateKey, signFrame, withReceipts } from '../agent/portable.js'
export type * from '../agent/types.js'
