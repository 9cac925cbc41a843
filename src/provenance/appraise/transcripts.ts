import { quote } from '../../core/text.js'
import { digestFile } from '../build/digests.js'
import type { HandleOptions } from '../handles/resolver.js'
import { type VerifiedTranscript, verifyTranscript } from '../transcript/verify.js'
import { exists, plainFile } from './files.js'
import type { Report } from './findings.js'
import type { TranscriptPolicy } from './policy.js'
import type { Release } from './release.js'

/** Completes "it is signed by ..., and", if something shows that it belongs to this release. */
const tieOf = async (
  file: string,
  transcript: VerifiedTranscript,
  release: Release,
): Promise<string | undefined> => {
  const revision = transcript.summary?.revision?.toLowerCase()
  if (revision && release.commits.has(revision)) return `names commit ${revision.slice(0, 12)}`
  const isBuiltWith =
    (await release.isBuiltWith(file, (await digestFile(file)).sha256)) ||
    (await release.isBuiltWith(file, transcript.sha256))
  return isBuiltWith ? 'the builder signed for it' : undefined
}

export const checkTranscript = async (
  { file, payload, signers, anyRelease }: TranscriptPolicy,
  release: Release,
  options: HandleOptions,
  report: Report,
): Promise<undefined> => {
  const absent = [file, payload].find((path) => path && !exists(path))
  if (absent) return report.missing('transcript_absent', `${quote(absent)} does not exist`)
  const transcript = await verifyTranscript(
    { file: plainFile(file) },
    { ...options, signers, payload: payload ? { file: plainFile(payload) } : undefined },
  )
  const name = quote(file)
  if (!transcript.verified) {
    const text = `${name} does not verify. ${transcript.detail}`
    if (transcript.reason === 'no-key') return report.missing('transcript_no_key', text)
    return report.contradicted('transcript_unverified', text)
  }
  const [fault] = transcript.faults
  if (fault)
    return report.contradicted(
      'transcript_invalid',
      `${name} is no valid record: ${fault.path} ${fault.message}`,
    )

  const signed = `${name} is signed by ${transcript.signer}`
  if (anyRelease) return report.checked('transcript_verified', signed)
  const tie = await tieOf(file, transcript, release)
  if (tie) return report.checked('transcript_verified', `${signed}, and ${tie}`)
  const remedy =
    'Put a whole commit hash of the release in its vcs.revision, or have the builder sign for the file'
  return report.missing('transcript_untied', `${signed}, but nothing ties it to this release. ${remedy}`)
}
