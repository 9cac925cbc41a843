import { saipError } from '../core/signing/error.js'
import { quote } from '../core/text.js'
import type { Backend, BackendName } from './backend.js'
import { nodeBackend } from './node.js'
import { sodiumBackend } from './sodium.js'

/** `auto` is `sodium` when sodium-native is installed, and otherwise `node`. */
export type BackendChoice = BackendName | 'auto'

/** Throws at once for a backend that cannot be had. Only noble, which is loaded on demand, is a promise. */
export const chooseBackend = (choice?: BackendChoice): Backend | Promise<Backend> => {
  const name = choice ?? (process.env.SAIP_BACKEND || 'auto')
  if (name === 'node') return nodeBackend()
  if (name === 'noble') return import('./noble.js').then((module) => module.nobleBackend())
  if (name !== 'sodium' && name !== 'auto') {
    throw saipError('SAIP_BAD_BACKEND', `There is no backend ${quote(name)}. Use auto, sodium, node or noble`)
  }
  try {
    return sodiumBackend()
  } catch {
    if (name === 'auto') return nodeBackend()
    throw saipError(
      'SAIP_BAD_BACKEND',
      'sodium-native did not load. Run `npm install sodium-native` (it has no 32-bit ARM build), or use the node backend',
    )
  }
}
