import { inParallel } from '../../system/parallel.js'
import type { Commit } from '../git/commit.js'
import { findFooter, isBlankLine } from '../git/footer.js'
import { readHistory } from '../git/history.js'
import { readNotes } from '../git/notes.js'
import { openRepository } from '../git/repository.js'
import {
  type HandleOptions,
  type HandleResolver,
  handleResolver,
  keysFor,
  type ResolvedHandle,
} from '../handles/resolver.js'
import { REVIEWS_REF, reviewsOfCommit } from '../reviews/commit.js'
import { readAttribution, type Slot } from './attribution.js'
import { judge, type LookUp } from './judge.js'
import type { CommitCheck } from './result.js'
import {
  isWorthSecondThread,
  type ProvedBy,
  type SecondThread,
  type SignatureJob,
  startSecondThread,
} from './second-thread.js'
import { HISTORY_CUT, lostActors, signatureWarnings } from './warnings.js'

export interface CheckCommitsOptions extends HandleOptions {
  /** The default is the current folder. */
  repo?: string
  /** One revision or range, as `git log` takes it. The default is `HEAD`, with all its history. */
  range?: string
}

/** Enough to ask DNS for several handles together, and so few that their parsed footers are soon freed. */
const COMMITS_AT_ONCE = 128
const QUERIES_AT_ONCE = 16
const MAX_SUBJECT = 200

const readMessage = (commit: Commit) => {
  const lines = commit.message.split('\n')
  const footer = findFooter(lines)
  const attribution = readAttribution(footer.trailers)
  const title = lines.find((line) => !isBlankLine(line)) ?? ''
  return {
    commit,
    attribution,
    trailers: footer.trailers,
    subject: title.slice(0, MAX_SUBJECT).trim(),
    lost: lostActors(lines, footer, attribution),
  }
}

type ReadMessage = ReturnType<typeof readMessage>

const resolveAll = async (messages: ReadMessage[], resolver: HandleResolver): Promise<LookUp> => {
  const handles = new Set<string>()
  for (const { attribution } of messages) {
    for (const { handle } of attribution.claims) handles.add(handle)
    for (const { handle } of attribution.pairs) handles.add(handle)
  }
  const resolved = new Map<string, ResolvedHandle>()
  await inParallel([...handles], QUERIES_AT_ONCE, async (handle) => {
    resolved.set(handle, await resolver.resolve(handle))
  })
  return (handle) => resolved.get(handle) as ResolvedHandle
}

/** Each signature with the key that is tried first, which is nearly always the only one. */
const jobsOf = (messages: ReadMessage[], lookUp: LookUp): SignatureJob[] => {
  const jobs: SignatureJob[] = []
  for (const { commit, attribution } of messages) {
    for (const pair of attribution.pairs) {
      const key = keysFor(lookUp(pair.handle), pair.keyId)[0]
      if (key) jobs.push({ pair, key, tree: commit.tree })
    }
  }
  return jobs
}

interface Batch {
  messages: ReadMessage[]
  lookUp: LookUp
  provedBy?: ProvedBy
}

/** Reads one batch ahead of the one that it gives, so that the second thread is never without work. */
async function* batchesOf(
  commits: Commit[],
  resolver: HandleResolver,
  thread?: SecondThread,
): AsyncIterable<Batch> {
  let ready: Batch | undefined
  for (let start = 0; start < commits.length; start += COMMITS_AT_ONCE) {
    const messages = commits.slice(start, start + COMMITS_AT_ONCE).map(readMessage)
    const lookUp = await resolveAll(messages, resolver)
    const next = { messages, lookUp, provedBy: thread?.offer(jobsOf(messages, lookUp)) }
    if (ready) yield ready
    ready = next
  }
  if (ready) yield ready
}

const attributionOf = (
  { commit: { id, tree, parents }, attribution, subject, lost }: ReadMessage,
  missing: Set<string>,
  { lookUp, provedBy }: Batch,
): CommitCheck => {
  const judgement = judge(attribution, tree, lookUp, provedBy)
  const missingParents = parents.filter((parent) => missing.has(parent))
  const handlesIn = (slot: Slot) =>
    attribution.claims.filter((claim) => claim.slot === slot).map(({ handle }) => handle)
  return {
    commit: id,
    state: judgement.state,
    tree,
    parents,
    missingParents,
    subject,
    actors: judgement.actors,
    executedBy: handlesIn('Executed-By')[0],
    draftedWith: [...new Set(handlesIn('Drafted-With'))],
    signatures: judgement.signatures,
    anchors: attribution.anchors,
    errors: judgement.errors,
    warnings: lost.concat(
      signatureWarnings(attribution, judgement, lookUp),
      missingParents.length ? HISTORY_CUT : [],
    ),
    reviews: [],
  }
}

/** Who made and who reviewed each commit of a range, newest first. Rejects if DNS does not answer. */
export const checkCommits = async (options: CheckCommitsOptions = {}): Promise<CommitCheck[]> => {
  const resolver = handleResolver(options)
  const repository = await openRepository(options.repo)
  const { commits, missing } = await readHistory(repository, options.range ?? 'HEAD')
  const thread = isWorthSecondThread(commits.length) ? await startSecondThread(options.backend) : undefined
  try {
    const ids = commits.map(({ id }) => id)
    const notes = await readNotes(repository, REVIEWS_REF, ids)
    const checks: CommitCheck[] = []
    for await (const batch of batchesOf(commits, resolver, thread)) {
      for (const message of batch.messages) {
        const { id, tree } = message.commit
        const check = attributionOf(message, missing, batch)
        check.reviews = await reviewsOfCommit(
          { id, tree, trailers: message.trailers, note: notes.get(id) },
          resolver,
        )
        checks.push(check)
      }
    }
    return checks
  } finally {
    await thread?.close()
  }
}
