import type { KeptStanding, KeptStandings } from '../store.js'
import { DURABLY } from './schema.js'
import type { Session } from './session.js'

/** A standing that never ends. */
const FOR_EVER = Number.MAX_SAFE_INTEGER

/** Only FORGET ends a revocation. Without Redis, another collector may not have heard of it. */
const SAVE = `
INSERT INTO saip_standings (id, standing, until) SELECT $1, $2, $3 WHERE ${DURABLY}
ON CONFLICT (id) DO UPDATE SET standing = excluded.standing, until = excluded.until
WHERE saip_standings.until < ${FOR_EVER} OR excluded.until = ${FOR_EVER}`

const FORGET = `DELETE FROM saip_standings WHERE id = $1 AND ${DURABLY}`

const FORGET_ENDED = 'DELETE FROM saip_standings WHERE until < $1'

const PAGE_ROWS = 5000
const NEXT_PAGE = `SELECT id, standing, until FROM saip_standings WHERE id > $1 ORDER BY id LIMIT ${PAGE_ROWS}`

type Row = Record<'id' | 'standing' | 'until', string>

export const keptStandings = (session: Session): KeptStandings => ({
  async load() {
    await session.run((connection) => connection.query(FORGET_ENDED, [Math.floor(Date.now() / 1000)]))
    const loaded: [string, KeptStanding][] = []
    for (;;) {
      const after = loaded.at(-1)?.[0] ?? ''
      const rows = await session.run((connection) => connection.query<Row>(NEXT_PAGE, [after]))
      for (const { id, standing, until } of rows)
        loaded.push([id, { text: standing, until: +until === FOR_EVER ? Infinity : +until }])
      if (rows.length < PAGE_ROWS) return loaded
    }
  },

  async save(id, standing) {
    await session.run((connection) =>
      standing
        ? connection.query(SAVE, [id, standing.text, Math.min(Math.ceil(standing.until), FOR_EVER)])
        : connection.query(FORGET, [id]),
    )
  },
})
