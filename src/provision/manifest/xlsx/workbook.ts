// What the sheets of a workbook share: their list, the strings and the number formats (ECMA-376, part 1, section 18).

import { posix } from 'node:path'
import { builtInFormat, type NumberFormat, readFormat } from './numbers.js'
import { readXml, textGatherer } from './xml.js'
import { badWorkbook, damaged, openZip, tooLarge, type Zip } from './zip.js'

const MAX_STRINGS = 5_000_000
/** Of sheets, links between parts, or styles. */
const MAX_LISTED = 65536

export interface Sheet {
  name: string
  part: string
  hidden: boolean
}

export interface Workbook {
  zip: Zip
  sheets: Sheet[]
  strings: string[]
  /** By a cell's style. */
  formats: NumberFormat[]
  /** Days are counted from 1904, and not from 1900. */
  from1904: boolean
}

const add = <Item>(list: Item[], item: Item): void => {
  if (list.push(item) > MAX_LISTED) tooLarge(`has over ${MAX_LISTED} sheets or styles`)
}

/** The parts that a part refers to. The package itself is the part with no name. */
const readLinks = async (zip: Zip, from: string) => {
  const folder = posix.dirname(from)
  const part = posix.join(folder, '_rels', `${posix.basename(from)}.rels`)
  const links: { id?: string; type: string; part: string }[] = []
  if (!zip.has(part)) return links
  await readXml(zip, part, {
    open(name, attribute) {
      if (name !== 'Relationship') return
      const target = posix.resolve('/', folder, attribute('Target') ?? '').slice(1)
      add(links, { id: attribute('Id'), type: posix.basename(attribute('Type') ?? ''), part: target })
    },
  })
  return links
}

const readStrings = async (zip: Zip, part: string): Promise<string[]> => {
  const strings: string[] = []
  const gatherer = textGatherer()
  await readXml(zip, part, {
    ...gatherer,
    close(name) {
      gatherer.close(name)
      if (name === 'si' && strings.push(gatherer.take() ?? '') > MAX_STRINGS)
        tooLarge(`has over ${MAX_STRINGS} texts`)
    },
  })
  return strings
}

const readFormats = async (zip: Zip, part: string): Promise<NumberFormat[]> => {
  const own: [id: number, NumberFormat][] = []
  const ids: number[] = []
  let list = ''
  await readXml(zip, part, {
    open(name, attribute) {
      if (name === 'numFmts' || name === 'cellXfs') list = name
      const id = Number(attribute('numFmtId') ?? 0)
      if (list === 'numFmts' && name === 'numFmt') add(own, [id, readFormat(attribute('formatCode') ?? '')])
      if (list === 'cellXfs' && name === 'xf') add(ids, id)
    },
    close(name) {
      if (name === list) list = ''
    },
  })
  const byId = new Map(own)
  return ids.map((id) => byId.get(id) ?? builtInFormat(id))
}

const findMainPart = async (zip: Zip): Promise<string> => {
  const main = (await readLinks(zip, '')).find(({ type }) => type === 'officeDocument')?.part
  if (main?.endsWith('.xml')) return main
  const kind = zip.has('content.xml')
    ? 'an OpenDocument file (.ods)'
    : main?.endsWith('.bin')
      ? 'a binary workbook (.xlsb)'
      : 'a zip file, and not a workbook'
  return badWorkbook(`This is ${kind}. Save the manifest as .xlsx or CSV`)
}

export const openWorkbook = async (bytes: Buffer): Promise<Workbook> => {
  const zip = openZip(bytes)
  const main = await findMainPart(zip)
  const links = await readLinks(zip, main)
  const linksById = new Map(links.map((link) => [link.id, link]))
  const sheets: Sheet[] = []
  let from1904 = false
  await readXml(zip, main, {
    open(name, attribute) {
      if (name === 'workbookPr') from1904 ||= /^(1|true)$/.test(attribute('date1904') ?? '')
      if (name !== 'sheet') return
      const { type, part } = linksById.get(attribute('id')) ?? damaged()
      const hidden = /hidden/i.test(attribute('state') ?? '')
      if (type === 'worksheet') add(sheets, { name: attribute('name') ?? '', part, hidden })
    },
  })
  if (!sheets.length) badWorkbook('This Office file has no sheet. Save the manifest as .xlsx or CSV')
  const [strings, styles] = ['sharedStrings', 'styles'].map((wanted) =>
    links.find(({ type }) => type === wanted),
  )
  return {
    zip,
    sheets,
    from1904,
    strings: strings ? await readStrings(zip, strings.part) : [],
    formats: styles ? await readFormats(zip, styles.part) : [],
  }
}
