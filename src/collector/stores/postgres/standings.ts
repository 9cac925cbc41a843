import type { KeptStanding, KeptStandings } from '../store.js'
import { DURABLY } from './schema.js'
import type { Session } from './session.js'

/** A standing that never ends. */
const FOR_EVER = Number.MAX_SAFE_INTEGER

const SAVE = `
INSERT INTO saip_standings (id, standing, until) SELECT $1, $2, $3 WHERE ${DURABLY}
ON CONFLICT (id) DO UPDATE SET standing = excluded.standing, until = excluded.until`

const FORGET = `DELETE FROM saip_standings WHERE id = $1 AND ${DURABLY}`

export const keptStandings = (session: Session): KeptStandings => ({
  async load() {
    const rows = await session.run((connection) =>
      connection.query<{ id: string; standing: string; until: string }>(
        'SELECT id, standing, until FROM saip_standings',
      ),
    )
    return rows.map(({ id, standing, until }): [string, KeptStanding] => [
      id,
      { text: standing, until: +until === FOR_EVER ? Infinity : +until },
    ])
  },

  async save(id, standing) {
    await session.run((connection) =>
      standing
        ? connection.query(SAVE, [id, standing.text, Math.min(Math.ceil(standing.until), FOR_EVER)])
        : connection.query(FORGET, [id]),
    )
  },
})
