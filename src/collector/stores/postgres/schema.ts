// The tables, in format 1. docs/postgres.md describes them.

import { saipError } from '../../../core/signing/error.js'
import type { Connection } from './connection.js'
import { Unfit } from './failure.js'

const VERSION = 1
/** "saip" in ASCII. */
const CREATION_LOCK = 0x73616970

/** The sequence stands by itself, so that its numbers still rise after the table is emptied or renamed. */
const TABLES = `
CREATE SEQUENCE IF NOT EXISTS saip_seq;
GRANT USAGE ON SEQUENCE saip_seq TO PUBLIC;
CREATE TABLE saip_messages (
  seq bigint PRIMARY KEY DEFAULT nextval('saip_seq'),
  ts timestamptz NOT NULL,
  received timestamptz NOT NULL,
  class smallint NOT NULL,
  delegated boolean NOT NULL,
  dnssec boolean NOT NULL,
  id text COLLATE "C" NOT NULL,
  message text COLLATE "C" NOT NULL,
  json jsonb,
  body bytea NOT NULL,
  violation text,
  method text NOT NULL,
  path text NOT NULL,
  topic text,
  header text NOT NULL,
  record text NOT NULL,
  receipt text,
  source text,
  user_agent text,
  content_type text,
  content_encoding text,
  escaped text,
  UNIQUE (id, message)
);
CREATE INDEX ON saip_messages (received);
CREATE TABLE IF NOT EXISTS saip_chains (
  chain text PRIMARY KEY,
  receiver text NOT NULL,
  head text NOT NULL,
  first_seq bigint,
  last_seq bigint,
  holder text,
  pid integer
);
CREATE TABLE IF NOT EXISTS saip_standings (id text PRIMARY KEY, standing text NOT NULL, until bigint NOT NULL);
COMMENT ON TABLE saip_messages IS 'saip format ${VERSION}'`

/** Makes the transaction that evaluates it wait for the disk, whatever the server's own setting. */
export const DURABLY = `(current_setting('synchronous_commit') <> 'off' OR set_config('synchronous_commit', 'on', true) = 'on')`

/** Whether the tables are there. Their version is in a comment, which any role can read and a dump keeps. */
export const hasTables = async (connection: Connection): Promise<boolean> => {
  const [table] = await connection.query<{ comment: string | null }>(
    `SELECT obj_description(oid, 'pg_class') AS comment FROM pg_class WHERE relname = 'saip_messages' AND pg_table_is_visible(oid)`,
  )
  if (!table) return false
  const version = Number(/^saip format (\d+)/.exec(table.comment ?? '')?.[1])
  if (version > VERSION)
    throw saipError(
      'SAIP_NEWER_FORMAT',
      `The table saip_messages is in format ${version}, and this release knows ${VERSION}. Upgrade saip-agent`,
    )
  if (version !== VERSION)
    throw new Unfit(
      `its table saip_messages lacks the comment 'saip format ${VERSION}'. If a collector made it, put that back; if not, rename the table`,
    )
  return true
}

const checkServer = async (connection: Connection, warn: (message: string) => void): Promise<void> => {
  const [server] = await connection.query<Record<string, string>>(
    `SELECT current_setting('server_encoding') AS encoding, current_setting('transaction_read_only') AS read_only, current_setting('fsync') AS fsync`,
  )
  if (server?.encoding !== 'UTF8')
    throw new Unfit(
      `its encoding is ${server?.encoding}, and JSON needs UTF8. Make a database with: createdb -E UTF8 -T template0 --locale C`,
    )
  if (server.read_only === 'on')
    throw new Unfit('it is a standby, or read-only for this role. Give the address of the primary server')
  if (server.fsync === 'off') warn('PostgreSQL has fsync off, so a power cut can lose what it has confirmed')
}

const checkRights = async (connection: Connection): Promise<void> => {
  const lacking = await connection.query<{ right: string }>(`
    SELECT action || ' ON ' || name AS right
    FROM (VALUES ('saip_messages', '{SELECT,INSERT}'::text[]), ('saip_chains', '{SELECT,INSERT,UPDATE,DELETE}'), ('saip_standings', '{SELECT,INSERT,UPDATE,DELETE}')) AS needs (name, actions), unnest(actions) AS action
    WHERE NOT has_table_privilege(name, action)
    UNION ALL SELECT 'USAGE ON saip_seq' WHERE NOT has_sequence_privilege('saip_seq', 'USAGE')`)
  if (lacking.length)
    throw new Unfit(`the role lacks rights. Grant it ${lacking.map(({ right }) => right).join(', ')}`)
}

/** It waits for whatever an insert would, such as an index that is being built. */
export const checkWritable = (connection: Connection): Promise<unknown> =>
  connection.query('BEGIN; LOCK saip_messages IN ROW EXCLUSIVE MODE; COMMIT')

/** Sees that a collector can write here, and makes the tables if it is the first. */
export const prepareDatabase = async (
  connection: Connection,
  warn: (message: string) => void,
): Promise<void> => {
  await checkServer(connection, warn)
  if (!(await hasTables(connection))) {
    await connection.query(
      `BEGIN ISOLATION LEVEL READ COMMITTED; SELECT pg_advisory_xact_lock(${CREATION_LOCK}), ${DURABLY}`,
    )
    await connection.query((await hasTables(connection)) ? 'COMMIT' : `${TABLES}; COMMIT`)
  }
  await checkRights(connection)
  await checkWritable(connection)
}
