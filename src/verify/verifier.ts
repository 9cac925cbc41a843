import { MAX_U32 } from '../core/bytes.js'
import { type ExpandedFrame, expandFrame } from '../core/frame.js'
import { recordName } from '../core/id.js'
import type { Violation } from '../core/violation.js'
import type { Backend } from '../crypto/backend.js'
import { chooseBackend } from '../crypto/choose.js'
import { codeOf, messageOf } from '../system/errors.js'
import { checkBody } from './body.js'
import { clearSanctions, Enforcer, listSanctions, type Sanction } from './enforcer.js'
import { networkCheck } from './network.js'
import { isUnder, readOptions, type Settings, type VerifierOptions } from './options.js'
import { checkProof } from './proof.js'
import { type Published, recordReader } from './published.js'
import { type Claim, readClaim, type VerifyRequest } from './request.js'
import { noteJudged } from './subject.js'
import { type Accepted, type Failure, furthest, showTime, unverified, type Verdict } from './verdict.js'
import { findViolation } from './violations.js'

export interface Verifier {
  /** Judges one request. Whatever is wrong with it, the result is a verdict and not an exception. */
  verify(request: VerifyRequest): Promise<Verdict>
  /** Each id that has a point, or is revoked. */
  sanctions(): Promise<Sanction[]>
  /** Takes away an id's points and any revocation. Resolves with whether there was anything to clear. */
  clearSanctions(id: string): Promise<boolean>
}

/** How a request fares under one of the records that prove it. */
interface Outcome {
  record: Published
  network?: Failure
  violation?: Violation
}

/** The steps of docs/protocol.md, in order. */
class Steps {
  readonly #settings: Settings
  readonly #backend: Backend
  readonly #readRecords: ReturnType<typeof recordReader>
  readonly #enforcer: Enforcer
  readonly #checkNetwork: ReturnType<typeof networkCheck>

  constructor(settings: Settings, backend: Backend, enforcer: Enforcer) {
    this.#settings = settings
    this.#backend = backend
    this.#readRecords = recordReader(backend, settings)
    this.#checkNetwork = networkCheck(settings)
    this.#enforcer = enforcer
  }

  async verify(given: VerifyRequest): Promise<Verdict> {
    const frame = given?.frame && this.#expand(given.frame)
    if (frame && 'reason' in frame) return unverified(frame)
    const request = frame ? { ...given, body: frame.body } : given
    const claim = readClaim(request, frame?.header)
    if ('reason' in claim) return unverified(claim)
    const getsReceipt =
      claim.bound && this.#settings.audiences.has(claim.bound.audience) && claim.ts <= MAX_U32
    return noteJudged(await this.#judge(claim, request), {
      subject: getsReceipt ? claim : undefined,
      expanded: frame?.header,
    })
  }

  #expand(frame: Uint8Array): ExpandedFrame | Failure {
    try {
      return expandFrame(frame, this.#settings.audiences, this.#backend.sha256)
    } catch (error) {
      return {
        reason: codeOf(error) === 'SAIP_WRONG_AUDIENCE' ? 'wrong-audience' : 'malformed',
        detail: messageOf(error),
      }
    }
  }

  /** Steps 3 to 14. */
  async #judge(claim: Claim, request: VerifyRequest, bodyChecked = false): Promise<Verdict> {
    const claimedId = claim.id
    const untimely = this.#checkTime(claim, this.#now())
    if (untimely) return unverified(untimely, { claimedId, claimedTs: claim.ts })
    const refusal = this.#checkAudience(claim) ?? this.#checkDomain(claim)
    if (refusal) return unverified(refusal, { claimedId })

    const found = await this.#findRecords(claim.id)
    if ('reason' in found) return unverified(found, { claimedId })
    const { dnssec } = found
    const proving = this.#proving(found.records, claim)
    if ('reason' in proving) return unverified(proving, { claimedId, dnssec })

    if (claim.bound && !bodyChecked) {
      const started = this.#now()
      const altered = await checkBody(this.#backend, claim.bound.digest, request)
      if (altered) return unverified(altered, { claimedId, dnssec })
      // The record may have been revoked while a slow body came in.
      if (this.#now() - started > 1) return this.#judge(claim, request, true)
    }

    const agreeing = proving.filter((record) => record.aloiHash === claim.aloiHash)
    if (!agreeing.length) {
      const [declared, attempted] = [proving[0]?.aloiHash ?? '', claim.aloiHash ?? '']
      const detail = `The record's intent has the hash ${declared || '(none)'}, and the header has ${attempted || '(none)'}. Publish the device's current record`
      const violation = 'aloi-hash-mismatch'
      return unverified({ reason: violation, detail }, { claimedId, dnssec, violation, declared, attempted })
    }

    // Step 13 is worked out first, so that no nonce is spent while it waits for DNS.
    const { record, network, violation: stateless } = await this.#bestOutcome(agreeing, claim, request)
    const proven: Accepted = {
      class: 3,
      claimedId,
      id: claim.id,
      message: claim.bound?.message,
      ts: claim.ts,
      bound: !!claim.bound,
      delegated: claim.dlg !== undefined,
      dnssec,
      record: record.text,
    }

    // A slow request could outlast the memory of its first copy, so the time is checked once more.
    const now = this.#now()
    const stale = this.#checkTime(claim, now)
    if (stale) return unverified(stale, { claimedId, claimedTs: claim.ts })
    const maxAge = Math.max(this.#settings.window, claim.maxAge)
    const { failure, violation, penalty, retryAfter } = await this.#enforcer.enforce(
      record,
      claim,
      stateless,
      maxAge,
      now,
    )
    if (violation) Object.assign(proven, violation)
    if (penalty) proven.penalty = penalty
    if (retryAfter) proven.retryAfter = retryAfter
    if (!failure && !network) return proven
    const { class: _, ...facts } = proven
    if (failure || this.#settings.requireNetwork) return unverified(failure ?? (network as Failure), facts)
    return { ...unverified({ ...(network as Failure), reason: 'network-mismatch' }), ...proven, class: 2 }
  }

  #now(): number {
    return Math.floor(this.#settings.now() / 1000)
  }

  /** Step 3. */
  #checkTime({ ts, maxAge }: Claim, now: number): Failure | undefined {
    const window = Math.max(this.#settings.window, ts < now ? maxAge : 0)
    if (Math.abs(now - ts) <= window) return undefined
    return {
      reason: 'stale',
      detail: `ts is ${showTime(ts)} and the verifier's clock says ${showTime(now)}: ${Math.abs(now - ts)} s apart, where ${window} s are allowed`,
    }
  }

  /** Step 4. */
  #checkAudience({ bound }: Claim): Failure | undefined {
    const { audiences, requireBound } = this.#settings
    if (bound ? audiences.has(bound.audience) : !requireBound) return undefined
    if (!bound)
      return { reason: 'unbound', detail: 'The nonce is plain, so nothing signs the body or the receiver' }
    const detail = `The request is signed for ${bound.audience}, and this receiver is ${[...audiences].join(' or ')}`
    return { reason: 'wrong-audience', detail }
  }

  #checkDomain({ id }: Claim): Failure | undefined {
    const { domains } = this.#settings
    if (!domains || domains.some((domain) => isUnder(id, domain))) return undefined
    return { reason: 'foreign-domain', detail: `${id} is under none of this receiver's domains` }
  }

  /** Step 5, and the start of step 6. */
  async #findRecords(id: string): Promise<{ records: (Published | Failure)[]; dnssec: boolean } | Failure> {
    const name = recordName(id)
    try {
      const answer = await this.#settings.records(name)
      const records = this.#readRecords(answer.records)
      if (!records.length) {
        return {
          reason: 'no-record',
          detail: `${name} has no TXT record with v=saip1: it was never published, or is revoked`,
        }
      }
      if (this.#settings.requireDnssec && !answer.dnssec) {
        return {
          reason: 'no-dnssec',
          detail: `The resolver did not validate ${name} with DNSSEC, which is required here`,
        }
      }
      return { records, dnssec: !!answer.dnssec }
    } catch (error) {
      return { reason: 'dns-unavailable', detail: messageOf(error) }
    }
  }

  /** Steps 6 to 9: the records that pass them, or else the failure of the one that got furthest. */
  #proving(records: (Published | Failure)[], claim: Claim): Published[] | Failure {
    const now = this.#now()
    const failures = records.map((record) =>
      'reason' in record ? record : checkProof(this.#backend, record, claim, now),
    )
    const passed = records.filter((_, i) => !failures[i]) as Published[]
    return passed.length ? passed : furthest(failures as Failure[])
  }

  /** Step 13 and the intent. A record whose network fits wins, and then one with no violation. */
  async #bestOutcome(records: Published[], claim: Claim, request: VerifyRequest): Promise<Outcome> {
    const outcomes: Outcome[] = []
    for (const record of records) {
      // A sender can make its address unreadable by resetting the connection, so a `source` that
      // is there but empty is checked too, and fails.
      const network =
        'source' in request && (record.ip || record.asn)
          ? await this.#checkNetwork(record, claim.id, request.source, this.#now())
          : undefined
      outcomes.push({ record, network, violation: findViolation(record, claim) })
    }
    const faults = ({ network, violation }: Outcome): number => (network ? 2 : 0) + (violation ? 1 : 0)
    return outcomes.reduce((best, next) => (faults(next) < faults(best) ? next : best))
  }
}

/** Throws at once for a bad option. One verifier holds one receiver's memory of nonces, so share it. */
export const createVerifier = (options: VerifierOptions): Verifier => {
  const settings = readOptions(options)
  const enforcer = new Enforcer(settings.store, options, settings.audiences)
  const backend = chooseBackend(options.backend)
  const steps =
    backend instanceof Promise
      ? backend.then((loaded) => new Steps(settings, loaded, enforcer))
      : new Steps(settings, backend, enforcer)
  return {
    verify: (request) =>
      steps instanceof Promise ? steps.then((ready) => ready.verify(request)) : steps.verify(request),
    sanctions: () => listSanctions(settings.store, Math.floor(settings.now() / 1000)),
    clearSanctions: (id) => clearSanctions(settings.store, id),
  }
}
