import { quote } from '../../core/text.js'
import { badOption } from '../../system/errors.js'

/** Where a TPM is: a device file, or the socket of a software TPM. */
export type TpmAddress = { device: string } | { socket: { host: string; port: number } | { path: string } }

export const DEFAULT_TCTI = 'device:/dev/tpmrm0'

/** Reads the strings that tpm2-tss takes, such as `device:/dev/tpmrm0` and `swtpm:host=127.0.0.1,port=2321`. */
const parseTcti = (tcti: string): TpmAddress | undefined => {
  const [, name, config = ''] = /^(?:libtss2-tcti-)?(device|swtpm)(?:\.so[.\d]*)?(?::(.*))?$/.exec(tcti) ?? []
  if (name === 'device') return { device: config || '/dev/tpmrm0' }
  if (!name && tcti.startsWith('/')) return { device: tcti }
  const pairs = config.split(',').filter(Boolean)
  const {
    host = 'localhost',
    port = '2321',
    path,
    ...other
  } = Object.fromEntries(pairs.map((pair) => pair.split(/=(.*)/)))
  if (name && !Object.keys(other).length && /^[1-9]\d*$/.test(port) && +port < 65536) {
    return { socket: path ? { path } : { host, port: +port } }
  }
  return undefined
}

/** The variable may have been set for other programs and long forgotten, so a message says when it is the source. */
export const showTcti = (tcti: string, shown = tcti): string =>
  tcti === process.env.TPM2TOOLS_TCTI ? `${shown}, from TPM2TOOLS_TCTI` : shown

export const readTcti = (tcti: string): TpmAddress =>
  parseTcti(tcti) ??
  badOption(
    `The TPM ${showTcti(tcti, quote(tcti))} must be like ${DEFAULT_TCTI} or swtpm:host=127.0.0.1,port=2321. Name one with --tpm`,
  )

/**
 * The caller's choice comes first, then the environment's, then the TPM in which the key was made.
 * The environment's may be one that only tpm2-tools can use, such as `tabrmd:`, which must not stop a working identity.
 */
export const chooseTcti = (given: string | undefined, stored?: string): string => {
  const inherited = process.env.TPM2TOOLS_TCTI
  if (given) return given
  return inherited && (!stored || parseTcti(inherited)) ? inherited : (stored ?? DEFAULT_TCTI)
}
