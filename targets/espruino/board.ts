import { fail } from './fail.js'
import { call, DIGEST, flat, KEY_PAIR, SIGN } from './glue.js'

/** The blob needs a Cortex-M4 or better. These have Xtensa, RISC-V, Cortex-M0 or Cortex-M3 cores. */
const UNFIT = /ESP32|ESP8266|CURIO|NRF51|BIT1|INOBOARD|OLIMEX|HYSTM|32VL|MAPLE/

/** The start of the digest of the buffer that signing "SAIP" gives, under the seed "SAIPSAIP…". */
const KNOWN_ANSWER = '4siWPN2pfmJuoV0r'

/** Throws unless this board can run the blob, and the blob gives a known answer. */
export const checkBoard = (): void => {
  if (UNFIT.test(process.env.BOARD))
    fail(
      'SAIP_UNSUPPORTED_BOARD',
      'Needs a Cortex-M4. On an ESP32 or this board, use the C library: docs/c-agent.md',
    )
  const answer = call(DIGEST, call(SIGN, 'SAIP', call(KEY_PAIR, '', flat('SAIP'.repeat(8)))))
  if (answer.substr(0, 16) !== KNOWN_ANSWER) fail('SAIP_BAD_FIRMWARE', 'Self-test failed')
}

/** Throws if the record names a real MAC that this board does not have, as after cloning its Storage. */
export const checkMac = (expected: string, given: string | undefined): void => {
  const mac = given || (global.NRF && global.NRF.getAddress()) || ''
  if (mac.toUpperCase().startsWith(expected)) return
  fail('SAIP_MAC_MISMATCH', 'Pass {mac}, or enrol again')
}
