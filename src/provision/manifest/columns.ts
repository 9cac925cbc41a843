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

export const COLUMNS = Object.keys(HEADINGS) as Column[]

const BY_HEADING = new Map(
  Object.entries(HEADINGS).flatMap(([column, headings]) =>
    headings.split(' ').map((heading) => [heading, column as Column]),
  ),
)

const MAX_HEADING = 1000

export const columnOf = (heading: string): Column | undefined =>
  heading.length > MAX_HEADING
    ? undefined
    : BY_HEADING.get(
        heading
          .normalize('NFKC')
          .toLowerCase()
          .replace(/\(.*\)|[^a-z\d]/g, ''),
      )

/** A heading's words in lower case: `deviceSerial_No.` gives `device serial no`. */
const wordsOf = (heading: string): string =>
  heading
    .slice(0, MAX_HEADING)
    .normalize('NFKD')
    .replace(/\p{M}/gu, '')
    .replace(/(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})|(?<=[A-Za-z]{2})(?=\d)/g, ' ')
    .toLowerCase()
    .replace(/[^\p{L}\d]+/gu, ' ')
    .trim()

/** Words that suggest a column, unless the heading also has one of the second kind. The first that fits decides. */
const SUGGESTIONS: [Column, RegExp, RegExp?][] = [
  ['exclude', /\b(exclu\w*|(deny|denied|blocked|forbidden) ?(list|paths?|scopes?))\b|^deny$/],
  ['scope', /scopes\b|\bscope\b|^((allowed|permitted|url) ?)?paths?$|^allow(ed| ?list)$/],
  [
    'rate',
    /\brates?\b|ratelimit|^(limit|throttle)$/,
    /baud|sampl|\bbit|data|pass|fail|error|yield|tax|frame/,
  ],
  [
    'expires',
    /expir|\b(exp|valid ?(until|till|to|through|thru)|not ?after|end date|gultig bis|ablauf\w*)\b/,
    /warranty|calibration|battery/,
  ],
  ['maxDelegation', /delegat|\bdlg\b/],
  ['userAgent', /user ?agent|^ua$/],
  ['intent', /\b(intents?|purpose)\b/],
  ['mac', /(?<!\bh|\bc)macs?\b|macad|\b(bssid|eui ?48|(hw|hardware|bd|ethernet|physical) ?addr\w*)\b/],
  ['ip', /\b(ips?|ipv ?[46]|ipaddr\w*|cidrs?)\b/, /rating|class|code|protection|^ip \d\d$/],
  ['asn', /\b(asns?|as (numbers?|no)|autonomous system)\b/],
  [
    'pk',
    /pub(lic)?key|\b(keys?|pk|pub|pem|spki|jwk|publique|publica|\w*schlussel)\b|公钥|公開鍵/,
    /licen[cs]e|product|\bap[ip]\b|wi ?fi|activation|\b(type|id|slot)\b/,
  ],
  [
    'serial',
    /serial|\b(sn|s n|ser (no|nr|num)|serien ?(nummer|nr)|de serie)\b|序列号|^(sensor|unit|board|node) ?id$|^device (identifier|number|no)$/,
    /port|baud/,
  ],
  ['txt', /\btxt\b|^(dns|saip) record$/],
]

/** Whether one letter too many, too few, wrong or swapped with the next is all that parts them. */
const isSlip = (typed: string, meant: string): boolean => {
  let same = 0
  while (same < typed.length && typed[same] === meant[same]) same++
  const [a, b] = [typed.slice(same), meant.slice(same)]
  const swapped = `${a[1]}${a[0]}${a.slice(2)}`
  return a.slice(1) === b || a === b.slice(1) || a.slice(1) === b.slice(1) || swapped === b
}

/** Shorter headings are a slip away from everyday words: `rate` from `date`, `scope` from `score`. */
const LONG_HEADINGS = [...BY_HEADING].filter(([heading]) => heading.length > 5)

/** The column that an unknown heading may mean. It is only ever suggested, and never read as that. */
export const nearColumnOf = (heading: string): Column | undefined => {
  const words = wordsOf(heading)
  const letters = words.replaceAll(' ', '')
  return (
    SUGGESTIONS.find(([, fits, unless]) => fits.test(words) && !unless?.test(words))?.[0] ??
    LONG_HEADINGS.find(([known]) => isSlip(letters, known))?.[1]
  )
}

export const isPrivateHeading = (heading: string): boolean =>
  /(priv(ate)?|secret) ?key|\b(key|pk) (private|secret)|^(\w+ )?(\d+ )?(priv|private|seed|sk)( hex| base 64| pem)?$|^secret$|私钥/.test(
    wordsOf(heading),
  )

/** Without the blanks, invisible marks and guards (`'007`, `="007"`) that come with a cell. */
export const cleanCell = (text: string): string =>
  text
    .replace(/[\u200b-\u200f\u2060\ufeff]/g, '')
    .trim()
    .replace(/^'(?=[^']*$)|^="(.*)"$/, '$1')
