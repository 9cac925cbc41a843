/** What a name holds. `data` is a record exactly as its server has it, which a deletion must repeat. */
export interface Held {
  records: { text: string; data: Buffer }[]
  ttl: number
  cname?: string
}

export const NOTHING: Held = { records: [], ttl: 0 }
