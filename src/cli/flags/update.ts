import { existsSync } from 'node:fs'
import { readServer } from '../../dns/primary.js'
import { readTsigKey } from '../../dns/tsig.js'
import type { UpdateOptions } from '../../provision/update-options.js'
import { decodeText } from '../../system/read-file.js'
import { usageError, type Values } from '../args.js'
import { warn } from '../output.js'
import { showProgress } from '../progress.js'
import { readInput } from './common.js'

export const UPDATE = {
  update: { value: 'HOST[:PORT]', help: 'change the zone on its primary server (RFC 2136)' },
  'tsig-file': {
    value: 'FILE',
    help: 'a key from tsig-keygen or keymgr -t, or a line like hmac-sha256:name:secret',
  },
} as const

export const readUpdate = ({
  update: server,
  'tsig-file': file,
}: Values<typeof UPDATE>): UpdateOptions | undefined => {
  if (server === undefined && file === undefined) return undefined
  if (server === undefined || file === undefined) return usageError('--update and --tsig-file go together')
  // It works, though other users can see a command line. It must not be echoed as the name of a missing file.
  const tsig = file.includes(':') && !existsSync(file) ? file : decodeText(readInput(file, 65536))
  // A mistake in either should show before any key is made.
  readServer(server)
  readTsigKey(tsig)
  return { server, tsig, onProgress: showProgress, onWarning: warn }
}
