/** The columns of a manifest, each with the headings that mean it, in lower case and without punctuation. */
const HEADINGS = {
  serial: 'serial serialnumber serialno serialnr sn instance',
  id: 'id deviceid saipid',
  pk: 'pk publickey pubkey',
  mac: 'mac macaddress macaddr',
  ip: 'ip ipaddress',
  asn: 'asn',
  intent: 'intent aloi',
  scope: 'scope aloiscope',
  exclude: 'exclude aloiexclude',
  rate: 'rate aloirate',
  userAgent: 'useragent aloiua',
  expires: 'expires aloiexpires',
  maxDelegation: 'maxdelegation dlgmax',
  txt: 'txt',
}

export type Column = keyof typeof HEADINGS

/** One device's values. An empty cell is absent. */
export type Cells = Partial<Record<Column, string>>

const BY_HEADING = new Map(
  Object.entries(HEADINGS).flatMap(([column, headings]) =>
    headings.split(' ').map((heading) => [heading, column as Column]),
  ),
)

export const columnOf = (heading: string): Column | undefined =>
  BY_HEADING.get(
    heading
      .normalize('NFKC')
      .toLowerCase()
      .replace(/\(.*\)|[^a-z\d]/g, ''),
  )

/** Without the blanks, invisible marks and guards (`'007`, `="007"`) that come with a cell. */
export const cleanCell = (text: string): string =>
  text
    .replace(/[\u200b-\u200f\u2060\ufeff]/g, '')
    .trim()
    .replace(/^'(?=[^']*$)|^="(.*)"$/, '$1')
