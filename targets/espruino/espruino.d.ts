// The few built-ins of Espruino that this target uses. A string there holds one byte in each character.

type Data = string | number | Uint8Array | ArrayBuffer | { data: number; count: number } | Data[]

declare const E: {
  CRC32(data: string): number
  /** 0 unless the bytes lie in one piece, in memory that the processor can address. */
  getAddressOf(data: string | undefined, flat: true): number
  hwRand(): number
  memoryArea(address: number, length: number): string
  setConsole(device: Serial | null, options: { force: boolean }): void
  nativeCall(address: number, signature: string): (a: number, b: number, c: number, d: number) => number
  on(event: 'kill', listener: () => void): void
  /** The bytes of all its arguments, in one piece, or nothing if there is no room. */
  toFlatString(...parts: Data[]): string | undefined
  /** With more than one argument, the bytes of all, even of text that is marked as Unicode. */
  toString(...parts: Data[]): string
}

interface Serial {
  on(event: 'data', listener: (data: string) => void): void
  write(data: string): void
}

interface Radio {
  getAddress(): string
  getSecurityStatus(): { connected: boolean }
}

declare const process: {
  env: { BOARD: string; MODULES: string; SOFTDEVICE?: unknown }
  /** With `false` it collects no garbage. Only a real board knows its stack. */
  memory(collect?: false): { free: number; stackFree?: number }
}
declare const global: { NRF?: Radio; Bluetooth?: Serial; USB?: Serial; setTime(seconds: number): void }
declare const url: {
  parse(url: string): { protocol?: string; host: string; port: number | null; path: string }
}

declare function atob(text: string): string
declare function setTimeout<Args extends unknown[]>(
  action: (...args: Args) => void,
  ms: number,
  ...args: Args
): number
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
  write(file: string, data: Data, offset?: number, size?: number): boolean
  erase(file: string): void
  getFree(): number
  getStats(): { totalBytes: number; freeBytes: number }
}
declare function require(name: 'Flash'): {
  getPage(address: number): { addr: number; length: number } | undefined
  erasePage(address: number): void
  write(data: string, address: number): void
}
declare function require(name: 'saip.receipts'): import('./shared.js').Receipts
declare function require(name: 'http'): {
  request(options: object, respond: (response: HttpResponse) => void): HttpRequest
}

/** The CRC-32 of the blob that this bundle was built with. The build puts in the number. */
declare const BLOB_CRC: number
/** False in the smaller `saip` for a board that has no http. */
declare const WITH_POST: boolean
