// Writes small .xlsx files from their XML, so that a test can hold what no spreadsheet would save.
import { crc32, deflateRawSync } from 'node:zlib'

const words = (size, ...values) =>
  Buffer.concat(values.map((value) => Buffer.from(Uint32Array.of(value).buffer, 0, size)))

/** `claimedSize` and `flags` go into every header, whatever the truth. */
export const zipOf = (files, { claimedSize, flags = 0 } = {}) => {
  const [bodies, directory] = [[], []]
  let offset = 0
  for (const [path, content] of Object.entries(files)) {
    const [name, packed] = [Buffer.from(path), deflateRawSync(content, { level: 1 })]
    const common = Buffer.concat([
      words(2, 20, flags, 8, 0, 33),
      words(4, crc32(content), packed.length, claimedSize ?? Buffer.byteLength(content)),
      words(2, name.length, 0),
    ])
    directory.push(words(4, 0x02014b50), words(2, 20), common, words(2, 0, 0, 0), words(4, 0, offset), name)
    bodies.push(words(4, 0x04034b50), common, name, packed)
    offset += 30 + name.length + packed.length
  }
  const [listing, count] = [Buffer.concat(directory), Object.keys(files).length]
  const end = [
    words(4, 0x06054b50),
    words(2, 0, 0, count, count),
    words(4, listing.length, offset),
    words(2, 0),
  ]
  return Buffer.concat([...bodies, listing, ...end])
}

const TYPES = 'http://schemas.openxmlformats.org/officeDocument/2006/relationships'

const links = (targets) =>
  `<Relationships>${targets.map(([type, target], i) => `<Relationship Id="r${i}" Type="${TYPES}/${type}" Target="${target}"/>`).join('')}</Relationships>`

const cellXml = (cell) => (cell.startsWith('<c') ? cell : `<c t="inlineStr"><is><t>${cell}</t></is></c>`)

/** A row is its XML, or a list of cells. A cell is its XML, or its text. */
const rowXml = (row) => (Array.isArray(row) ? `<row>${row.map(cellXml).join('')}</row>` : row)

/**
 * A sheet is `{ name, rows, state, after }`. Style 0 is General, and the next ones are `formats`:
 * each a built-in id or a code.
 */
export const workbook = (sheets, { strings = [], formats = [], from1904 = false, ...zip } = {}) => {
  const codes = formats.map((code, i) =>
    code.at ? `<numFmt numFmtId="${164 + i}" formatCode='${code}'/>` : '',
  )
  const styles = formats.map((code, i) => `<xf numFmtId="${code.at ? 164 + i : code}"/>`)
  const list = sheets.map(
    ({ name = 'Batch', state = 'visible' }, i) => `<sheet name="${name}" state="${state}" r:id="r${i}"/>`,
  )
  const parts = sheets.map(({ rows, after = '' }, i) => [
    `xl/sheet${i}.xml`,
    `<worksheet><sheetData>${rows.map(rowXml).join('')}</sheetData>${after}</worksheet>`,
  ])
  return zipOf(
    {
      '_rels/.rels': links([['officeDocument', 'xl/workbook.xml']]),
      'xl/_rels/workbook.xml.rels': links([
        ...sheets.map((_, i) => ['worksheet', `sheet${i}.xml`]),
        ['sharedStrings', '/xl/strings.xml'],
        ['styles', 'styles.xml'],
      ]),
      'xl/workbook.xml': `<x:workbook><x:workbookPr date1904="${from1904}"/><sheets>${list.join('')}</sheets></x:workbook>`,
      'xl/strings.xml': `<sst>${strings.map((xml) => `<si>${xml}</si>`).join('')}</sst>`,
      'xl/styles.xml': `<styleSheet><numFmts>${codes.join('')}</numFmts><cellStyleXfs><xf numFmtId="14"/></cellStyleXfs><cellXfs><xf numFmtId="0"/>${styles.join('')}</cellXfs></styleSheet>`,
      ...Object.fromEntries(parts),
    },
    zip,
  )
}

/** Plain CSV as Excel would store it, with every text among the shared strings. */
export const sharedWorkbook = (csv) => {
  const strings = []
  const cell = (text, column, row) =>
    `<c r="${'ABCDEFGH'[column]}${row}" t="s"><v>${strings.push(`<t>${text}</t>`) - 1}</v></c>`
  const rows = csv
    .trim()
    .split('\n')
    .map(
      (line, i) =>
        `<row r="${i + 1}" spans="1:3">${line
          .split(',')
          .map((text, column) => cell(text, column, i + 1))
          .join('')}</row>`,
    )
  return workbook([{ rows }], { strings })
}
