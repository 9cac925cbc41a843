import { quote } from '../../core/text.js'
import { badOption } from '../../system/errors.js'

/** Where a TPM is: a device file, or the socket of a software TPM. */
export type TpmAddress = { device: string } | { socket: { host: string; port: number } | { path: string } }

export const DEFAULT_TCTI = 'device:/dev/tpmrm0'

/** Reads the strings that tpm2-tss takes, such as `device:/dev/tpmrm0` and `swtpm:host=127.0.0.1,port=2321`. */
export const readTcti = (tcti: string): TpmAddress => {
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
  return badOption(`The TPM ${quote(tcti)} must be like ${DEFAULT_TCTI} or swtpm:host=127.0.0.1,port=2321`)
}
