// The few built-ins of Espruino that this target uses. A string there holds one byte in each character.

type Data = string | Uint8Array | { data: number; count: number }

declare const E: {
  CRC32(data: string): number
  /** 0 unless the bytes lie in one piece, in memory that the processor can address. */
  getAddressOf(data: string | undefined, flat: true): number
  hwRand(): number
  nativeCall(address: number, signature: string): (a: number, b: number, c: number, d: number) => number
  on(event: 'kill', listener: () => void): void
  /** The bytes of all its arguments, in one piece, or nothing if there is no room. */
  toFlatString(...parts: Data[]): string | undefined
  /** With more than one argument, the bytes of all, even of text that is marked as Unicode. */
  toString(...parts: Data[]): string
}

declare const process: { env: { BOARD: string; MODULES: string; SOFTDEVICE?: unknown } }
declare const global: { NRF?: { getAddress(): string } }
declare const url: {
  parse(url: string): { protocol?: string; host: string; port: number | null; path: string }
}

declare function atob(text: string): string
declare function setTimeout(action: () => void, ms: number): number
declare function clearTimeout(timer: number): void

interface HttpRequest {
  on(event: 'error', listener: (error: { message: string }) => void): void
  end(body?: string): void
}

interface HttpResponse {
  statusCode: string
  headers: Record<string, string>
  on(event: 'data' | 'close', listener: (data: string) => void): void
}

declare function require(name: 'Storage'): {
  read(file: string): string | undefined
  readJSON(file: string, quietly: true): unknown
  write(file: string, data: string): boolean
}
declare function require(name: 'http'): {
  request(options: object, respond: (response: HttpResponse) => void): HttpRequest
}

/** The CRC-32 of the blob that this bundle was built with. The build puts in the number. */
declare const BLOB_CRC: number
