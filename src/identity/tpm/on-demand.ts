// Each of these loads its code when it is first called, so that a program which only signs starts without it.

import type * as attest from './attest.js'

/** The first step of proving that the master key is in a TPM. Resolves with a line for the factory's `createChallenge`. */
export const requestAttestation: typeof attest.requestAttestation = async (options) =>
  (await import('./attest.js')).requestAttestation(options)

/** Has the TPM open a factory's challenge. Resolves with a line for the factory's `checkAnswer`. */
export const answerChallenge: typeof attest.answerChallenge = async (challenge, options) =>
  (await import('./attest.js')).answerChallenge(challenge, options)
