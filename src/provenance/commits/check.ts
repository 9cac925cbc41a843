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
  type ResolvedHandle,
} from '../handles/resolver.js'
import { REVIEWS_REF, reviewsOfCommit } from '../reviews/commit.js'
import { type Attribution, readAttribution } from './attribution.js'
import { judge, type LookUp } from './judge.js'
import type { CommitCheck } from './result.js'
import { HISTORY_CUT, lostActors, signatureWarnings } from './warnings.js'

export interface CheckCommitsOptions extends HandleOptions {
  /** The default is the current folder. */
  repo?: string
  /** One revision or range, as `git log` takes it. The default is `HEAD`, with all its history. */
  range?: string
}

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

const resolveAll = async (attributions: Attribution[], resolver: HandleResolver): Promise<LookUp> => {
  const handles = new Set<string>()
  for (const { claims, pairs } of attributions)
    for (const { handle } of [...claims, ...pairs]) handles.add(handle)
  const resolved = new Map<string, ResolvedHandle>()
  await inParallel([...handles], QUERIES_AT_ONCE, async (handle) => {
    resolved.set(handle, await resolver.resolve(handle))
  })
  return (handle) => resolved.get(handle) as ResolvedHandle
}

/** Who made and who reviewed each commit of a range, newest first. Rejects if DNS does not answer. */
export const checkCommits = async (options: CheckCommitsOptions = {}): Promise<CommitCheck[]> => {
  const resolver = handleResolver(options)
  const repository = await openRepository(options.repo)
  const { commits, missing } = await readHistory(repository, options.range ?? 'HEAD')
  const notes = await readNotes(
    repository,
    REVIEWS_REF,
    commits.map(({ id }) => id),
  )
  const messages = commits.map(readMessage)
  const lookUp = await resolveAll(
    messages.map(({ attribution }) => attribution),
    resolver,
  )

  const checks: CommitCheck[] = []
  for (const { commit, attribution, trailers, subject, lost } of messages) {
    const { id, tree, parents } = commit
    const judgement = judge(attribution, tree, lookUp)
    const missingParents = parents.filter((parent) => missing.has(parent))
    const handlesIn = (slot: string) =>
      attribution.claims.filter((claim) => claim.slot === slot).map(({ handle }) => handle)
    checks.push({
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
      warnings: [
        ...lost,
        ...signatureWarnings(attribution, judgement, lookUp),
        ...(missingParents.length ? [HISTORY_CUT] : []),
      ],
      reviews: await reviewsOfCommit({ id, tree, trailers, note: notes.get(id) }, resolver),
    })
  }
  return checks
}
