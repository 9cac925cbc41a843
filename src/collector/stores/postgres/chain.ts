// A collector's chain of receipts. Its head is a row of saip_chains, which moves in the same commit as the messages,
// and only for the chain's holder. So whatever became of a commit, the row says where the chain ends.

import { randomBytes } from 'node:crypto'
import { type Link, UNCHAINED } from '../../../core/receipt.js'
import type { Connection } from './connection.js'

export interface HeldChain extends Link {
  /** New for each connection, so that a statement still under way on an older one stores nothing. */
  holder: string
  /** The row whose receipt is `previous`. */
  lastSeq: string | null
}

type Taken = Omit<HeldChain, 'holder'>

/** It waits for a commit that is under way. */
const TAKE_AGAIN = `
UPDATE saip_chains SET holder = $1, pid = pg_backend_pid() WHERE chain = $2 AND holder = $3
RETURNING chain, head AS previous, last_seq AS "lastSeq"`

/** Taking one from a collector that is only cut off does no harm: it finds that out, and takes another. */
const TAKE_FREE = `
UPDATE saip_chains SET holder = $1, pid = pg_backend_pid() WHERE chain = (
  SELECT chain FROM saip_chains
  WHERE receiver = $2 AND (pid IS NULL OR pid NOT IN (SELECT pid FROM pg_stat_activity))
  ORDER BY last_seq DESC NULLS LAST LIMIT 1 FOR UPDATE SKIP LOCKED)
RETURNING chain, head AS previous, last_seq AS "lastSeq"`

const BEGIN_NEW = `
INSERT INTO saip_chains (holder, pid, receiver, chain, head) VALUES ($1, pg_backend_pid(), $2, $3, $4)
RETURNING chain, head AS previous, last_seq AS "lastSeq"`

/** Its end is lost, as after a failover to a standby that lagged. Devices have receipts from there, so to go on would fork it. */
const RETIRE_IF_BEHIND = `
UPDATE saip_chains SET receiver = '', head = $2, last_seq = $3, holder = NULL, pid = NULL
WHERE chain = $1 AND coalesce(last_seq, 0) < $3`

const randomHex = (): string => randomBytes(8).toString('hex')

/**
 * A collector that starts takes a chain that an ended one left, so restarts make no more chains. One that `had` a chain
 * takes that or a new one: after a failover the others look free, and may have lost their ends too.
 */
export const takeChain = async (
  connection: Connection,
  receiver: string,
  had?: HeldChain,
): Promise<HeldChain> => {
  const holder = randomHex()
  const take = async (statement: string, ...values: string[]): Promise<Taken | undefined> =>
    (await connection.query<Taken>(statement, [holder, ...values]))[0]
  if (had?.lastSeq) await connection.query(RETIRE_IF_BEHIND, [had.chain, had.previous, had.lastSeq])
  const link =
    (await (had ? take(TAKE_AGAIN, had.chain, had.holder) : take(TAKE_FREE, receiver))) ??
    (await take(BEGIN_NEW, receiver, randomHex(), UNCHAINED.previous))
  return { ...(link as Taken), holder }
}

export const releaseChain = (connection: Connection, { chain, holder }: HeldChain): Promise<unknown> =>
  connection.query('UPDATE saip_chains SET holder = NULL, pid = NULL WHERE chain = $1 AND holder = $2', [
    chain,
    holder,
  ])
