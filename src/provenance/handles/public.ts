export type { Tier } from './handle.js'
export type { HandleOptions } from './resolver.js'
export { type HandleSigner, type HandleSignerOptions, openHandleSigner } from './signer.js'
