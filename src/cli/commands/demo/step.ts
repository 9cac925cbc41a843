import { saipError } from '../../../core/signing/error.js'
import { print } from '../../output.js'

export const expectThat = (what: string, actual: string, expected: string): void => {
  if (actual === expected) return
  throw saipError('SAIP_DEMO_FAILED', `The demo went wrong. ${what}: expected ${expected}, and got ${actual}`)
}

/** Prints what really happened, and stops the demo if it is not what was expected. */
export const showStep = (what: string, outcome: string, expected: string): void => {
  print(`   ${what.padEnd(46)} ${outcome}`)
  expectThat(what, outcome, expected)
}
