// A batch goes in by one statement, which is one round trip and one commit. The server finishes it without us, so a
// collector that dies or hangs holds no lock.

import type { HeldChain } from './chain.js'
import type { Connection } from './connection.js'
import { type Message, packRows, TEXT_COLUMNS } from './rows.js'
import { DURABLY } from './schema.js'

const TEXTS = [...Object.keys(TEXT_COLUMNS), 'escaped']
const AS_GIVEN = ['seq', 'class', 'delegated', 'dnssec', ...TEXTS].join(', ')

/** Numbered in the order of arrival, which is that of the chain. */
const BATCH = `
batch AS (
  SELECT nextval('saip_seq') AS seq, *, substring($2::bytea FROM body_at FOR body_length) AS body
  FROM json_to_recordset($1) AS given (
    ${TEXTS.map((name) => `${name} text COLLATE "C"`).join(', ')}, class smallint, delegated boolean, dnssec boolean,
    ts float8, received float8, is_json boolean, body_at integer, body_length integer)
), known AS (
  SELECT batch.id, batch.message, stored.header FROM batch,
  LATERAL (SELECT header FROM saip_messages WHERE id = batch.id AND message = batch.message LIMIT 1) AS stored
)`

/** A trigger can drop a row with no error. Plain SQL cannot raise one, so a cast that must fail undoes the statement. */
const ALL_OR_ERROR = `(
  SELECT (CASE WHEN count(*) = (SELECT count(*) FROM batch) THEN 'true' ELSE 'a trigger dropped the row' END)::boolean FROM inserted)`

/** Every collector inserts in the order of the key, so no two can wait for each other. */
const insertIf = (condition: string): string => `
inserted AS (
  INSERT INTO saip_messages (${AS_GIVEN}, ts, received, body, json)
  SELECT ${AS_GIVEN}, to_timestamp(ts), to_timestamp(received), body, CASE WHEN is_json THEN convert_from(body, 'UTF8')::jsonb END
  FROM batch WHERE ${condition} ORDER BY id, message RETURNING 1
)
SELECT CASE WHEN ${condition} THEN ${ALL_OR_ERROR} ELSE false END AS "isStored", (SELECT max(seq) FROM batch) AS "lastSeq",
  (SELECT json_agg(known) FROM known) AS known, ${DURABLY} AS durable`

const PLAIN = `WITH ${BATCH}, ${insertIf('NOT EXISTS (SELECT FROM known)')}`

const CHAINED = `WITH ${BATCH}, moved AS (
  UPDATE saip_chains SET head = $6, first_seq = coalesce(first_seq, (SELECT min(seq) FROM batch)), last_seq = (SELECT max(seq) FROM batch)
  WHERE chain = $3 AND holder = $4 AND head = $5 AND NOT EXISTS (SELECT FROM known) RETURNING 1
), ${insertIf('EXISTS (SELECT FROM moved)')}`

export interface Insertion {
  isStored: boolean
  lastSeq: string
  /** The messages that were there already. */
  known: { id: string; message: string; header: string }[] | null
}

/** Stores all of the messages, or none: if one is known, or if the chain is not ours. `head` is where it then ends. */
export const insertAll = async (
  connection: Connection,
  messages: Message[],
  chain?: HeldChain,
  head?: string,
): Promise<Insertion> => {
  const rows = packRows(messages)
  const [result] = await (chain
    ? connection.query<Insertion>(
        CHAINED,
        [...rows, chain.chain, chain.holder, chain.previous, head],
        'saip_chained',
      )
    : connection.query<Insertion>(PLAIN, rows, 'saip_plain'))
  return result as Insertion
}
