import { setTimeout as sleep } from 'node:timers/promises'
import { saipError } from '../../core/signing/error.js'
import { codeOf, messageOf } from '../../system/errors.js'
import { join, Reader, u16, u32 } from '../../system/marshal.js'
import { baseCode, cutShort, PASSING, RC, tpmError } from './response-codes.js'
import { readTcti, showTcti, type TpmAddress } from './tcti.js'
import { openTransport, type Transport } from './transport.js'

export interface Command {
  name: string
  code: number
  /** Handles, the authorisation area if `authorised`, and parameters. */
  body: Buffer
  authorised?: true
  /** Running it twice does no harm, so it may be sent again when a connection breaks. */
  repeatable?: true
  /** Making a key can take a chip many seconds. */
  slow?: true
}

const TIMEOUT_MS = 10_000
const MAX_WAITING = 1000
/** A busy TPM is asked again this often, after pauses that double from 5 ms: 2.6 s in all. */
const MAX_RETRIES = 9
/** /dev/tpm0 serves one client at a time, so an idle file is closed. */
const IDLE_MS = 50

const STARTUP: Command = { name: 'Startup', code: 0x144, body: u16(0) }

const encode = ({ code, body, authorised }: Command): Buffer =>
  join(u16(authorised ? 0x8002 : 0x8001), u32(10 + body.length), u32(code), body)

/** A TPM, with one command in flight. It connects when it is needed, and again after a fault. */
export class Tpm {
  readonly #tcti: string
  readonly #address: TpmAddress
  readonly #timeoutMs: number
  #transport: Transport | undefined
  #queue: Promise<unknown> = Promise.resolve()
  #waiting = 0
  #idle: NodeJS.Timeout | undefined
  /** The resource manager flushes a file's transient keys when it is closed, so one that has such a key stays open. */
  keepOpen = false
  /** The last time-out. It also fails the commands that were waiting then, or each would wait as long again. */
  #hung: Error | undefined

  constructor(tcti: string, timeoutMs = TIMEOUT_MS) {
    this.#tcti = tcti
    this.#address = readTcti(tcti)
    this.#timeoutMs = timeoutMs
  }

  /** Resolves with what follows the response's header. */
  async run(command: Command): Promise<Reader> {
    if (this.#waiting >= MAX_WAITING) {
      throw saipError(
        'SAIP_TPM',
        `${MAX_WAITING} commands are waiting for the TPM. Sign less often, or delegate`,
      )
    }
    clearTimeout(this.#idle)
    this.#waiting++
    const hungBefore = this.#hung
    const result = this.#queue.then(() =>
      this.#hung === hungBefore ? this.#execute(command) : Promise.reject(this.#hung),
    )
    this.#queue = result.catch(() => {})
    try {
      return await result
    } finally {
      if (!--this.#waiting && !this.keepOpen) this.#idle = setTimeout(() => this.#disconnect(), IDLE_MS)
    }
  }

  /** Waits for the commands under way. */
  async close(): Promise<void> {
    while (this.#waiting) await sleep(1, await this.#queue)
    clearTimeout(this.#idle)
    this.#disconnect()
  }

  #disconnect(): void {
    this.#transport?.close()
    this.#transport = undefined
  }

  async #execute(command: Command): Promise<Reader> {
    for (let retries = 0; ; retries++) {
      const response = await this.#exchange(command)
      const rc = response.readUInt32BE(6)
      if (!rc) return new Reader(response.subarray(10), cutShort)
      const code = baseCode(rc)
      const busy = PASSING.includes(code)
      if (retries === MAX_RETRIES || !(busy || code === RC.INITIALIZE)) throw tpmError(command.name, rc)
      // A TPM that has been reset since the firmware started it needs starting again.
      await (busy ? sleep(5 * 2 ** retries) : this.#exchange(STARTUP))
    }
  }

  async #exchange(command: Command): Promise<Buffer> {
    const wasOpen = !!this.#transport
    const timeoutMs = this.#timeoutMs * (command.slow ? 6 : 1)
    const timeout = new AbortController()
    let timer: NodeJS.Timeout | undefined
    const late = new Promise<never>((_, reject) => {
      timer = setTimeout(() => {
        reject(new Error(`it did not answer within ${timeoutMs / 1000} s`))
        timeout.abort()
      }, timeoutMs)
    })
    try {
      const response = await Promise.race([this.#send(encode(command), timeout.signal), late])
      // swtpm serves one connection at a time, and a busy agent must not shut the others out.
      if ('socket' in this.#address) this.#disconnect()
      return response
    } catch (cause) {
      // A late response must never be taken for the next command's.
      this.#disconnect()
      const error = this.#unreachable(cause)
      if (timeout.signal.aborted) this.#hung = error
      else if (wasOpen && command.repeatable) return this.#exchange(command)
      throw error
    } finally {
      clearTimeout(timer)
    }
  }

  async #send(bytes: Buffer, signal: AbortSignal): Promise<Buffer> {
    const transport = this.#transport ?? (await openTransport(this.#address, signal))
    if (signal.aborted) transport.close()
    else this.#transport = transport
    return transport.send(bytes)
  }

  #unreachable(cause: unknown): Error {
    const code = codeOf(cause)
    if (code === 'EACCES' || code === 'EPERM') {
      return saipError(
        'SAIP_TPM_PERMISSION',
        `This user may not open the TPM at ${showTcti(this.#tcti)}. Add it to the tss group (\`usermod -aG tss USER\`), and log in again`,
      )
    }
    const remedy =
      code === 'EBUSY'
        ? 'Another program has it open: use /dev/tpmrm0'
        : 'Check that it is fitted and enabled, or that swtpm runs, or name it with --tpm or TPM2TOOLS_TCTI'
    return saipError(
      'SAIP_NO_TPM',
      `There is no working TPM at ${showTcti(this.#tcti)} (${code ?? messageOf(cause)}). ${remedy}`,
    )
  }
}

/** Has a TPM open for the length of `action`, so that its transient keys and sessions last that long. */
export const withTpm = async <T>(tcti: string, action: (tpm: Tpm) => Promise<T>): Promise<T> => {
  const tpm = Object.assign(new Tpm(tcti), { keepOpen: true })
  return action(tpm).finally(() => tpm.close())
}
