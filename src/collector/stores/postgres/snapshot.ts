// Reads the table as it stood at one moment, for an audit. Collectors may go on writing.

import { bodyFields } from '../../entry.js'
import { readAddress, showDatabase } from './address.js'
import { Connection } from './connection.js'
import { databaseError, Unfit } from './failure.js'
import { fitsJsonb } from './json-body.js'
import { asText, TEXT_COLUMNS } from './rows.js'
import { hasTables } from './schema.js'

const PATIENCE_MS = 60_000
const PAGE = { rows: 500, bytes: 4 * 2 ** 20 }

type Column = keyof typeof TEXT_COLUMNS

interface Selected extends Record<Column, string | null> {
  seq: string
  body: Buffer | null
  escaped: string | null
  has_json: boolean
  class: number
  delegated: boolean
  dnssec: boolean
  ts: number
  received: number
}

export interface StoredRow {
  seq: number
  /** Its id and message. */
  name: string
  /** What a log would have for it. */
  line: string
  /** What is wrong with the columns that a line does not have. */
  fault?: string
}

/** A row that began or ended a chain. */
export interface NotedEnd {
  seq: number
  chain: string
  end: 'first' | 'last'
  /** The hash of the chain's last receipt. */
  head: string
  /** Dropping old rows takes none that is newer than one that stays. */
  mayBeDropped: boolean
}

const NEXT_PAGE = `
SELECT seq, ${Object.keys(TEXT_COLUMNS).join(', ')}, body, escaped, class, delegated, dnssec, json IS NOT NULL AS has_json,
  extract(epoch FROM ts)::float8 AS ts, extract(epoch FROM received)::float8 AS received
FROM (
  SELECT *, sum(octet_length(body)) OVER (ORDER BY seq ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS bytes_before
  FROM (SELECT * FROM saip_messages WHERE $1::bigint IS NULL OR seq > $1 ORDER BY seq LIMIT ${PAGE.rows}) AS page
) AS measured WHERE coalesce(bytes_before, 0) < ${PAGE.bytes} ORDER BY seq`

/** Compared as text, in which 1.0 is not 1. */
const COMPARE_JSON = `
SELECT seq, json::text = convert_from(body, 'UTF8')::jsonb::text AS is_same FROM saip_messages WHERE seq = ANY($1)`

const NOTED_ENDS = `
SELECT seq::float8, chain, "end", head, coalesce(seq <= (SELECT min(seq) FROM saip_messages), true) AS "mayBeDropped"
FROM saip_chains, LATERAL (VALUES (first_seq, 'first'), (last_seq, 'last')) AS ends (seq, "end")
WHERE seq IS NOT NULL
ORDER BY seq, "end"`

/** The row with its exact values, unless `escaped` says something else than the columns do. */
const unescaped = (row: Selected): Selected | undefined => {
  if (row.escaped === null) return row
  try {
    const exact: Record<Column, string> = JSON.parse(row.escaped)
    const columns = Object.keys(exact) as Column[]
    const agrees = (column: Column): boolean =>
      Object.hasOwn(TEXT_COLUMNS, column) &&
      exact[column] !== row[column] &&
      asText(exact[column]) === row[column]
    return columns.length && columns.every(agrees) ? { ...row, ...exact } : undefined
  } catch {
    return undefined
  }
}

const lineOf = (row: Selected): string => {
  const { ts, received, delegated, dnssec, body } = row
  const fields: Record<string, unknown> = { version: 1, class: row.class, ts, received, delegated, dnssec }
  for (const [column, field] of Object.entries(TEXT_COLUMNS))
    fields[field] = row[column as Column] ?? undefined
  return JSON.stringify(Object.assign(fields, body && bodyFields(body)))
}

export class Snapshot {
  readonly #connection: Connection
  readonly #shown: string

  private constructor(connection: Connection, shown: string) {
    this.#connection = connection
    this.#shown = shown
  }

  /** It needs no right but SELECT, and works on a standby. */
  static async open(url: string): Promise<Snapshot> {
    let connection: Connection | undefined
    try {
      connection = await Connection.open(readAddress(url), PATIENCE_MS)
      await connection.query('BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY')
      if (!(await hasTables(connection)))
        throw new Unfit('it has no table saip_messages. Give the database that the collector has as --out')
      if ((await connection.query('SELECT FROM saip_messages WHERE seq IS NULL LIMIT 1')).length)
        throw new Unfit(
          'a row of saip_messages has no seq, so no collector wrote it. Look at WHERE seq IS NULL',
        )
      return new Snapshot(connection, showDatabase(url))
    } catch (error) {
      connection?.close()
      throw databaseError(error, showDatabase(url))
    }
  }

  /** The numbers of the first and last rows, or zeros. */
  async span(): Promise<{ first: number; last: number }> {
    const [span] = await this.#query<{ first: number; last: number }>(
      'SELECT min(seq)::float8 AS first, max(seq)::float8 AS last FROM saip_messages',
    )
    return { first: span?.first ?? 0, last: span?.last ?? 0 }
  }

  /** A chain cannot show that it has lost an end, but saip_chains notes both. Those notes are not signed. */
  notedEnds(): Promise<NotedEnd[]> {
    return this.#query(NOTED_ENDS)
  }

  /** In the order in which they were stored, with one page in memory at a time. */
  async *rows(): AsyncGenerator<StoredRow> {
    const pageAfter = (row?: Selected): Promise<Selected[]> => this.#query(NEXT_PAGE, [row?.seq])
    for (let page = await pageAfter(); page.length; page = await pageAfter(page.at(-1))) {
      const otherJson = await this.#withOtherJson(page)
      const last = page.at(-1) as Selected
      // Without the primary key, a row could hide between this page and the next.
      const twins = await this.#query('SELECT FROM saip_messages WHERE seq = $1 LIMIT 2', [last.seq])
      for (const row of page) {
        const exact = unescaped(row)
        let fault: string | undefined
        if (!exact) fault = 'its column escaped does not agree with the others'
        else if (otherJson.has(row.seq)) fault = 'its column json is not its body'
        else if (row === last && twins.length > 1) fault = 'another row has the same seq'
        yield {
          seq: +row.seq,
          name: `${row.id} ${row.message}`.slice(0, 300),
          line: lineOf(exact ?? row),
          fault,
        }
      }
    }
  }

  close(): void {
    this.#connection.close()
  }

  async #withOtherJson(page: Selected[]): Promise<Set<string>> {
    const fitting = page.filter(({ body }) => body && fitsJsonb(body)).map(({ seq }) => seq)
    const other = new Set(page.filter((row) => row.has_json).map(({ seq }) => seq))
    for (const { seq, is_same } of await this.#query<{ seq: string; is_same: boolean | null }>(COMPARE_JSON, [
      fitting,
    ]))
      if (is_same) other.delete(seq)
      else other.add(seq)
    return other
  }

  #query<Row extends object>(text: string, values?: unknown[]): Promise<Row[]> {
    return this.#connection
      .query<Row>(text, values)
      .catch((error) => Promise.reject(databaseError(error, this.#shown)))
  }
}
