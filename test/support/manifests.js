import { readManifest } from 'saip-agent/provision'
import { chooseBackend } from '../../dist/crypto/choose.js'
import { failsWith, sha256 } from './basics.js'

const backend = chooseBackend('sodium')

export const seedOf = (n) => sha256(`device ${n}`)

export const pkOf = (n) => backend.keyPair(seedOf(n)).publicKey.toString('base64url')

/** A CSV manifest of devices numbered from `first`, each with a key and a real MAC. */
export const manifestOf = (count, first = 0) =>
  `serial,pk,mac\n${Array.from({ length: count }, (_, i) => `d${first + i},${pkOf(first + i)},${(0xb827eb000000 + first + i).toString(16)}\n`).join('')}`

/** Why a manifest for acme.example is refused: each problem, after its row's number. */
export const problemsIn = async (input, options) =>
  (
    await failsWith('SAIP_BAD_MANIFEST', () => readManifest(input, { domain: 'acme.example', ...options }))
  ).problems.map(({ row, message }) => `${row} ${message}`)

/** A manifest for acme.example: its entries, and all that was said about it. */
export const readAll = async (input, options) => {
  const said = { warnings: [] }
  const entries = await readManifest(input, {
    domain: 'acme.example',
    onWarning: (message) => said.warnings.push(message),
    onColumns: (columns) => Object.assign(said, { columns }),
    ...options,
  })
  return { entries, ids: entries.map(({ id }) => id), txt: entries[0].txt, ...said }
}
