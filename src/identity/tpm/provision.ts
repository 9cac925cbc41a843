// Setting a device up with its TPM. Each of these loads its code when it is first called, so that a program
// which only signs starts without it.

import type * as attest from './attest.js'
import type * as keys from './new-key.js'

export type { TpmOptions } from './new-key.js'

export const createTpmKey: typeof keys.createTpmKey = async (options) =>
  (await import('./new-key.js')).createTpmKey(options)

export const deleteTpmKey: typeof keys.deleteTpmKey = async (ref, publicKey, options) =>
  (await import('./new-key.js')).deleteTpmKey(ref, publicKey, options)

export const transientTpmKey: typeof keys.transientTpmKey = async (options) =>
  (await import('./new-key.js')).transientTpmKey(options)

/** The first step of proving that the master key is in a TPM. Resolves with a line for the factory's `createChallenge`. */
export const requestAttestation: typeof attest.requestAttestation = async (options) =>
  (await import('./attest.js')).requestAttestation(options)

/** Has the TPM open a factory's challenge. Resolves with a line for the factory's `checkAnswer`. */
export const answerChallenge: typeof attest.answerChallenge = async (challenge, options) =>
  (await import('./attest.js')).answerChallenge(challenge, options)
