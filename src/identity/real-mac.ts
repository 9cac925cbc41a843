// sysfs lists every interface, while os.networkInterfaces() leaves out those with no cable or address.

import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { isMac } from '../core/mac.js'
import { saipError } from '../core/signing/error.js'
import { quote } from '../core/text.js'

interface Port {
  name: string
  mac: string
  /** The kernel says that the address came with the hardware. */
  permanent: boolean
  /** Not from a maker's range, which is how every randomised address looks. */
  local: boolean
  wireless: boolean
}

const readPort = (dir: string, name: string): Port[] => {
  const read = (file: string): string => {
    try {
      return readFileSync(join(dir, name, file), 'latin1').trim()
    } catch {
      return ''
    }
  }
  // A bond lends its own address to its ports.
  const beforeBonding = read('bonding_slave/perm_hwaddr')
  const mac = (beforeBonding || read('address')).toUpperCase()
  const first = parseInt(mac, 16)
  // Loopback, bridges, veth pairs and the like have no device behind them.
  if (!existsSync(join(dir, name, 'device')) || !isMac(mac) || first & 1 || mac === '00:00:00:00:00:00')
    return []
  const wireless = ['wireless', 'phy80211'].some((file) => existsSync(join(dir, name, file)))
  return [
    {
      name,
      mac,
      permanent: !!beforeBonding || read('addr_assign_type') === '0',
      local: !!(first & 2),
      wireless,
    },
  ]
}

/** `SAIP_SYSFS` is for a container that has the host's /sys somewhere else. */
const physicalPorts = (): Port[] => {
  const dir = join(process.env.SAIP_SYSFS || '/sys', 'class/net')
  return existsSync(dir) ? readdirSync(dir).flatMap((name) => readPort(dir, name)) : []
}

/** Smaller is better. The address itself settles a tie, so neither names nor their order matter. */
const rank = ({ permanent, local, wireless, mac }: Port): string =>
  `${+!permanent}${+local}${+wireless}${mac}`

/** The address of the interface with this name, or for `auto`, of the one most likely to keep it. */
export const findMac = (choice: string): string => {
  // A maker's address may have been set again by software, as NetworkManager does after a scan.
  const stable = physicalPorts().filter((port) => port.permanent || !port.local)
  const [best] = stable
    .filter((port) => choice === 'auto' || port.name === choice)
    .sort((a, b) => (rank(a) < rank(b) ? -1 : 1))
  if (best) return best.mac
  const problem =
    choice === 'auto'
      ? 'No physical interface has a lasting MAC'
      : `${quote(choice)} is not a physical interface with a lasting MAC`
  throw saipError(
    'SAIP_NO_MAC',
    `${problem}. Use one of: ${['virtual', 'none', ...stable.map((port) => port.name).sort()].join(', ')}`,
  )
}

/** Throws unless this hardware has the MAC, since otherwise the proof of it would be a lie. */
export const checkMac = (mac: string, id: string): void => {
  const present = physicalPorts().map((port) => port.mac)
  if (present.includes(mac)) return
  throw saipError(
    'SAIP_MAC_MISMATCH',
    `${id} was enrolled with the MAC ${mac}, and this hardware has ${present.sort().join(', ') || 'none'}. ` +
      'If the card was cloned or the board replaced, enrol again: run `saip init` with a new folder and id, and publish its record. ' +
      'If that interface is only missing or randomised, restore it',
  )
}
