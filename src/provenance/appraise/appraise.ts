// Holds an artifact against a policy: its build, then its source, then what else the policy names.

import { quote } from '../../core/text.js'
import { badOption } from '../../system/errors.js'
import { appraiseBuild } from '../build/appraise.js'
import { digestFile } from '../build/digests.js'
import { type BuildAppraisal, type BuildFailure, type BuildGap, DEPTHS, type Depth } from '../build/types.js'
import type { HandleOptions } from '../handles/resolver.js'
import { findStatements, plainFile } from './files.js'
import { type FindingLists, type Part, type Report, refuses, reportTo } from './findings.js'
import { type Policy, type ReceiptMode, readPolicy } from './policy.js'
import { checkReceipts } from './receipts.js'
import type { Release } from './release.js'
import { checkSource } from './source.js'
import { checkTranscript } from './transcripts.js'

export interface AppraiseOptions extends HandleOptions {
  /** The path of the policy's file. */
  policy: string
  /** A clone to read the commits from, in place of the one that the policy names. */
  repo?: string
  /** Files or folders with more statements. */
  evidence?: readonly string[]
}

const TRACE_DEPTHS = { surface: 'surface', builder: 'builder_chain', transitive: 'dependency_chain' } as const

/** Names with an underscore are TRACE's, and so are the three objects. */
export interface Appraisal extends FindingLists {
  appraisal: {
    /** `affirming` only if the policy is met. */
    status: 'affirming' | 'contraindicated'
    verifier: string
    /** The digest of the policy's file. */
    policy_ref: string
    /** Unix seconds. */
    timestamp: number
    /** The depth whose checks were all run. If `failures` has any, they did not all pass. */
    provenance_depth_verified: Depth
    action_receipts_verified: ReceiptMode
  }
  /** What the policy asks for. */
  verification: { depth: (typeof TRACE_DEPTHS)[Depth]; action_receipts: ReceiptMode }
  build_provenance: { digest: string; builder?: string }
  /** From the builder's signed statement. */
  commit?: string
  failures: BuildFailure[]
  unresolved: BuildGap[]
}

const reportBuild = (build: BuildAppraisal, floor: Depth, report: Report): void => {
  const depth = build.verified_depth
  const isDeepEnough = DEPTHS.indexOf(depth) >= DEPTHS.indexOf(floor)
  const lacks = isDeepEnough && build.outcome === 'accept' ? report.missingButAllowed : report.missing
  for (const text of build.checked) report.checked('evidence_verified', text)
  for (const text of build.missing) lacks('evidence_missing', text)
  for (const text of build.contradicted) report.contradicted('evidence_contradicts', text)
  for (const text of build.ignored) report.notes('evidence_ignored', text)
  if (!isDeepEnough)
    report.missing(
      'below_floor',
      `the evidence reaches the depth ${depth}, and the policy's floor is ${floor}`,
    )
}

const plainUrl = (url: string): string => url.replace(/^git\+/, '').replace(/(\.git)?\/?$/, '')

const isFrom = ({ source }: BuildAppraisal, repository: string | undefined): boolean =>
  !repository || (!!source?.repository && plainUrl(source.repository) === plainUrl(repository))

const checkRepository = (build: BuildAppraisal, repository: string, report: Report): undefined => {
  const [wanted, given] = [quote(repository), build.source?.repository]
  if (!given)
    return report.missing('repository_unknown', `no trusted statement says that the source is ${wanted}`)
  if (isFrom(build, repository))
    return report.checked('repository_matches', `the builder took the source from ${wanted}`)
  return report.contradicted(
    'repository_mismatch',
    `the builder took the source from ${quote(given)}, and not from ${wanted}`,
  )
}

const checkOptions = (artifact: string, options: AppraiseOptions): void => {
  const isPath = (path: unknown): boolean => typeof path === 'string' && path !== ''
  const { policy, evidence = [] } = options ?? {}
  if (!isPath(artifact) || !isPath(policy)) badOption('Give the paths of an artifact and of a policy')
  if (!Array.isArray(evidence) || !evidence.every(isPath)) badOption('evidence must be a list of paths')
}

const withRepo = (policy: Policy, repo: string | undefined): Policy => {
  if (repo === undefined) return policy
  if (!policy.source)
    return badOption('A repository is given, but the policy has no source, so no commit would be checked')
  return { ...policy, source: { ...policy.source, repo } }
}

/**
 * Checks the file at `artifact` against a policy, from local files and DNS. A policy that is not met is a result.
 * It rejects for a bad policy, for a file that cannot be read as what it should be, and when DNS does not answer.
 */
export const appraiseArtifact = async (artifact: string, options: AppraiseOptions): Promise<Appraisal> => {
  checkOptions(artifact, options)
  const { policy: policyFile, repo, evidence = [], ...handles } = options
  const policy = withRepo(readPolicy(policyFile), repo)
  const { floor, builders, inputs, trustedRoot, repository, source, receipts } = policy
  const nowMs = Date.now()
  const lists: FindingLists = { checked: [], missing: [], contradicted: [], notes: [] }
  const report = (part: Part): Report => reportTo(lists, part)

  const { sha256, sha512 } = await digestFile(plainFile(artifact))
  const statements = findStatements(artifact, [...policy.evidence, ...evidence])
  const trust = { builders, inputs, trustedRoot }
  // As deep as the policy allows, whatever its floor: evidence that contradicts is never passed over.
  const depth = inputs.length ? 'transitive' : 'builder'
  const build = await appraiseBuild({
    ...trust,
    digest: [`sha256:${sha256}`, `sha512:${sha512}`],
    evidence: statements,
    depth,
  })
  reportBuild(build, floor, report('build'))
  if (repository) checkRepository(build, repository, report('build'))
  if (!statements.length)
    report('build').notes(
      'evidence_absent',
      `no statement was found. Put it beside the artifact, as ${artifact}.intoto.jsonl`,
    )

  const commit = build.source?.commit
  const commits = new Set(commit ? [commit] : [])
  if (!source)
    report('commits').notes(
      'source_not_asked',
      'the policy has no source, so no commit or review was checked',
    )
  else if (!commit)
    report('commits').missing(
      'commit_unknown',
      'no trusted statement names the commit, so no commit or review was checked',
    )
  else {
    const reports = { commits: report('commits'), reviews: report('reviews') }
    for (const id of await checkSource(source, commit, handles, reports)) commits.add(id)
    if (source.base) commits.add(source.base)
  }

  const isBuiltWith: Release['isBuiltWith'] = async (path, hex) => {
    if (!commit) return false
    const evidence = findStatements(path, statements)
    const other = await appraiseBuild({ ...trust, digest: `sha256:${hex}`, evidence, depth: 'builder' })
    return other.outcome === 'accept' && other.source?.commit === commit && isFrom(other, repository)
  }
  const release = { sha256, commit, commits, isBuiltWith }
  for (const transcript of policy.transcripts)
    await checkTranscript(transcript, release, handles, report('transcripts'))
  const receiptsVerified = receipts
    ? await checkReceipts(receipts, release, nowMs, report('receipts'))
    : 'none'

  return {
    appraisal: {
      status: build.outcome !== 'accept' || refuses(lists) ? 'contraindicated' : 'affirming',
      verifier: 'pkg:npm/saip-agent',
      policy_ref: policy.digest,
      timestamp: Math.floor(nowMs / 1000),
      provenance_depth_verified: build.verified_depth,
      action_receipts_verified: receiptsVerified,
    },
    verification: { depth: TRACE_DEPTHS[floor], action_receipts: receipts?.mode ?? 'none' },
    build_provenance: { digest: `sha256:${sha256}`, ...(build.builder && { builder: build.builder }) },
    ...(commit && { commit }),
    failures: build.failures,
    unresolved: build.unresolved,
    ...lists,
  }
}
