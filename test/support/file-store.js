import { writeEntry } from '../../dist/collector/entry.js'
import { FileStore } from '../../dist/collector/stores/file.js'
import { Issuer } from '../../dist/verify/receipts.js'

const issuer = await Issuer.open({})

/** What a store is given for the message numbered `n`. Nothing in it is signed, since a store checks no signature. */
export const reading = (n, { id = 'a.example', body = '21.5', digest = 'D'.repeat(43) } = {}) => {
  const message = `${n}`.padStart(16, '0')
  const header = `id="${id}"; nonce="b1.${message}.AAAAAAAA.${digest}.ingest.example"`
  return [
    { id, message, class: 3, ts: 1 },
    { method: 'POST', path: '/a', header, body: Buffer.from(body) },
  ]
}

export const lineOf = (n, more) => `${writeEntry(...reading(n, more))}\n`

/** The file store, with what it warned of, and `outcomes(...numbers)` to put those readings at once. */
export const openFileStore = async (out, options) => {
  const warnings = []
  const store = await FileStore.open({ out, issuer, onError: (text) => warnings.push(text), ...options })
  const outcomes = (...numbers) =>
    Promise.all(numbers.map(async (n) => (await store.put(...reading(n))).outcome))
  return Object.assign(store, { warnings, outcomes })
}
