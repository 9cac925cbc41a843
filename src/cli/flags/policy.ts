// The flags of `saip serve` that say whom it accepts, and how it holds them to their intent.

import { VIOLATIONS } from '../../core/violation.js'
import { nodeBackend } from '../../crypto/node.js'
import { readIdentityFile } from '../../identity/folder.js'
import { openMasterKey } from '../../identity/master-key.js'
import { mmdbAsn } from '../../verify/mmdb.js'
import type { VerifierOptions } from '../../verify/options.js'
import { violationReporter } from '../../verify/reporter.js'
import type { Values } from '../args.js'
import { readCount } from './common.js'
import { RECORD_SOURCE, readRecordSource } from './record-source.js'

export const POLICY = {
  domain: {
    value: 'DOMAIN',
    many: true,
    help: 'accept only ids under these domains (default: anyone with a domain)',
  },
  ...RECORD_SOURCE,
  'max-devices': {
    value: 'N',
    help: 'how many devices to keep in memory, at about 3.4 KB each (default: 100000)',
  },
  'require-network': { help: 'refuse a request from a network that its record does not name' },
  'asn-db': { value: 'FILE', help: "an MMDB file, to check a record's asn" },
  scoring: {
    choices: ['fair', 'draft', 'off'],
    help: 'which violations cost a point (default: fair; draft is every one, each time)',
  },
  throttle: { value: 'N/UNIT', help: 'what a throttled device may still send (default: 1/min)' },
  'report-url': { value: 'URL', help: "post the draft's violation report here for each point" },
  'report-dir': { value: 'DIR', help: 'an identity whose key signs those reports' },
} as const

const SCORING = { fair: {}, draft: { scored: VIOLATIONS, scoreEvery: 0 }, off: { scored: [] } }

export const readPolicy = async (
  values: Values<typeof POLICY>,
  log: (text: string) => void,
): Promise<Omit<VerifierOptions, 'audience'>> => {
  const { 'asn-db': database, 'report-url': url, 'report-dir': dir } = values
  const key = dir === undefined ? undefined : await openMasterKey(dir, readIdentityFile(dir), nodeBackend())
  const maxDevices = readCount('max-devices', values['max-devices'])
  return {
    maxDevices,
    domains: values.domain.length ? values.domain : undefined,
    records: readRecordSource(values, maxDevices),
    requireDnssec: values['require-dnssec'],
    requireNetwork: values['require-network'],
    lookupAsn: database === undefined ? undefined : mmdbAsn(database),
    ...SCORING[values.scoring ?? 'fair'],
    throttle: values.throttle,
    onViolation: url === undefined ? undefined : violationReporter({ url, key, onWarning: log }),
    onRevoke: (id) => log(`${id} is revoked here, until \`saip sanctions --clear\`. Tell its vendor`),
  }
}
