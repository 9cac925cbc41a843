import type { SigningBackend } from '../crypto/backend.js'
import { signToken, tokenLife } from '../identity/delegation.js'
import { messageOf } from '../system/errors.js'
import { makeSigner, type Signer } from './signer.js'
import type { MasterKey, SigningOptions } from './types.js'

export interface DelegatingOptions extends SigningOptions {
  id: string
  record: string
  key: MasterKey
  seconds: number
  onWarning?(message: string): void
}

/** An in-memory key, and the times between which its token holds. */
interface Term {
  signer: Signer
  from: number
  until: number
}

/** More than two are in use only when receivers disagree about the time. */
const MAX_TERMS = 4
const RETRY_MS = 1000

/**
 * A signer whose slow master key signs only a token now and then, each for a new key in memory.
 * The next token is fetched half-way through the last, so no request waits for the master key.
 */
export const delegatingSigner = async (
  backend: SigningBackend,
  options: DelegatingOptions,
): Promise<Signer> => {
  const { id, record, key: master, mode, now = Date.now, onWarning } = options
  const seconds = tokenLife(record, options.seconds)
  const plain = makeSigner(backend, { id, record, key: master, now })
  const terms: Term[] = []
  let renewing: Promise<void> | undefined
  let timer: NodeJS.Timeout | undefined
  let failing = false
  let closed = false
  /** How far from the clock the last request's time was. */
  let offset = 0

  const termAt = (ms: number): Term | undefined =>
    terms.findLast(({ from, until }) => from <= ms / 1000 && ms / 1000 < until + 1)

  const beginTerm = async (ms: number): Promise<void> => {
    const key = backend.keyPair()
    // A little is given to the past, so that a small step of the clock does not end the term.
    const from = Math.max(0, Math.floor(ms / 1000) - Math.floor(seconds / 10))
    try {
      const delegation = await signToken(id, record, master, { to: key.publicKey, from, seconds })
      terms.push({
        signer: makeSigner(backend, { id, record, key, delegation, mode, now }),
        from,
        until: from + seconds,
      })
    } catch (error) {
      key.close()
      throw error
    }
    if (terms.length > MAX_TERMS) await terms.shift()?.signer.close()
  }

  const renewAfter = (ms: number): void => {
    renewing = undefined
    if (!closed) timer = setTimeout(renewAhead, Math.min(ms, 2 ** 31 - 1)).unref()
  }

  const renew = (ms: number): Promise<void> => {
    clearTimeout(timer)
    renewing ??= beginTerm(ms).then(
      () => {
        failing = false
        renewAfter(450 * seconds)
      },
      (error) => {
        renewAfter(RETRY_MS)
        throw error
      },
    )
    return renewing
  }

  /** The token in hand still holds, so a failure is only a warning, and one is enough. */
  const renewAhead = (): void =>
    void renew(now() + offset).catch((error) => {
      if (!failing) onWarning?.(`The delegation could not be renewed: ${messageOf(error)}`)
      failing = true
    })

  const sign: Signer['sign'] = async (request) => {
    // No token covers a path outside the intent, and a closed agent has its own error.
    if (request.force || closed) return plain.sign(request)
    const clock = now()
    const time = request.time ?? clock
    offset = time - clock
    let term = termAt(time)
    // The timer is late after a suspend, or a step of the clock.
    if (term && !renewing && !failing && time / 1000 > term.until + 1 - 0.3 * seconds) renewAhead()
    // Twice, since the renewal under way may be for another time.
    for (let tries = 0; !term && tries < 2; tries++) {
      await renew(time)
      term = termAt(time)
    }
    return (term?.signer ?? plain).sign({ ...request, time })
  }

  await renew(now()).catch((error) => {
    clearTimeout(timer)
    throw error
  })
  return {
    id,
    sign,
    record,
    signAsMaster: plain.signAsMaster,
    async close() {
      closed = true
      clearTimeout(timer)
      await renewing?.catch(() => {})
      await Promise.all(
        [plain, ...terms.splice(0).map((term) => term.signer)].map((signer) => signer.close()),
      )
    },
  }
}
