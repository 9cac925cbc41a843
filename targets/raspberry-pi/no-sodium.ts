/** Takes the place of src/crypto/sodium.ts, so that this bundle never loads native code. */
export const sodiumBackend = (): never => {
  throw new Error('This bundle has no native code')
}
