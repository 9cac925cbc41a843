/** How one message is to be sent. */
export interface Route {
  /** The request target, or for MQTT the topic. */
  to: string
  method?: string
  headers?: Record<string, string>
  force?: boolean
}

export interface Message {
  /** 16 base64url characters: the `message` of its nonce in every attempt. */
  id: string
  /** A `Route` in JSON. Messages with the same text can share a batch. */
  route: string
  body: Buffer
}

const ID_SIZE = 12

/** The id's 12 bytes, the route after its 16-bit length, and the body. */
export const encodeMessage = (id: Uint8Array, route: string, body: Uint8Array): Buffer => {
  const start = ID_SIZE + 2 + Buffer.byteLength(route)
  const data = Buffer.allocUnsafe(start + body.length)
  data.set(id)
  data.writeUInt16BE(start - ID_SIZE - 2, ID_SIZE)
  data.write(route, ID_SIZE + 2)
  data.set(body, start)
  return data
}

export const decodeMessage = (data: Buffer): Message => {
  const start = ID_SIZE + 2 + data.readUInt16BE(ID_SIZE)
  return {
    id: data.toString('base64url', 0, ID_SIZE),
    route: data.toString('utf8', ID_SIZE + 2, start),
    body: data.subarray(start),
  }
}
