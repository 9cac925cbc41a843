import { statSync } from 'node:fs'
import { saipError } from '../../../core/signing/error.js'
import { quote } from '../../../core/text.js'
import { findCommit, openRepository } from '../../../provenance/git/repository.js'
import { isHandle } from '../../../provenance/handles/handle.js'
import { handleResolver } from '../../../provenance/handles/resolver.js'
import { STANCES, type Stance } from '../../../provenance/reviews/block.js'
import { isVerified, type Review } from '../../../provenance/reviews/check.js'
import { checkCommitReviews, REVIEWS_REF, reviewCommit } from '../../../provenance/reviews/commit.js'
import { checkFileReviews, reviewFile, reviewsFileOf } from '../../../provenance/reviews/file.js'
import { namedIn, type ReviewOptions, type SignedReview } from '../../../provenance/reviews/sign.js'
import { messageOf } from '../../../system/errors.js'
import { command, usageError, type Values } from '../../args.js'
import {
  HANDLE_RECORDS,
  HANDLE_SIGNER,
  namesRecords,
  readHandleOptions,
  readHandleSigner,
} from '../../flags/handles.js'
import { note, print, printJson, printLines, warn } from '../../output.js'

const SIGNING = {
  witness: { value: 'HANDLE', many: true, help: 'who saw the review made' },
  'drafted-with': { value: 'HANDLE', many: true, help: 'an AI tool that helped with the review' },
  append: { help: 'put the review at the end of a text file, and not in FILE.reviews' },
  ...HANDLE_SIGNER,
} as const

const FLAGS = {
  stance: { choices: STANCES, help: 'sign this stance; without one, check the reviews' },
  ...SIGNING,
  reviews: { value: 'FILE', help: "the file that holds a file's reviews (default: FILE.reviews)" },
  repo: { value: 'DIR', help: "the commit's repository (default: this folder)" },
  ...HANDLE_RECORDS,
  json: { help: 'print JSON' },
} as const

type Given = Values<typeof FLAGS>

const isThere = (path: string): boolean => {
  try {
    return !statSync(path).isDirectory()
  } catch {
    return false
  }
}

/** A name that is both is refused, or a file in a checkout could take the review that was meant for a commit. */
const isFileName = async (name: string, { append, reviews, repo }: Given): Promise<boolean> => {
  if (append || reviews !== undefined || /^\.{0,2}\//.test(name)) return true
  let whyNoCommit = 'the repository has no such commit'
  const commit = await openRepository(repo)
    .then((repository) => findCommit(repository, name))
    .catch((error) => {
      whyNoCommit = messageOf(error)
    })
  if (commit && isThere(name))
    usageError(
      `${quote(name)} is both a file and a commit. Write ${quote(`./${name}`)}, or ${quote(`${name}^0`)}`,
    )
  if (commit || isThere(name)) return !commit
  throw saipError(
    'SAIP_FILE',
    `${quote(name)} is neither a file nor a commit (${whyNoCommit}); check the name`,
  )
}

const warnOfEarlier = ({ earlier }: SignedReview, stance: Stance): void => {
  const isVeto = (each: Stance): boolean => each === 'reject' || each === 'dispute'
  if (!earlier.length || isVeto(stance)) return
  const remedy = earlier.some(isVeto)
    ? 'A veto holds until the content changes'
    : 'To withdraw it, sign dispute'
  warn(`this handle's earlier ${earlier.join(' and ')} still stands, since reviews have no order. ${remedy}`)
}

const addReview = async (name: string, isFile: boolean, values: Given, options: ReviewOptions) => {
  const { append, reviews: reviewsFile, repo } = values
  if (!isFile) return { ...(await reviewCommit(name, { ...options, repo })), storedIn: REVIEWS_REF }
  const review = await reviewFile(name, { ...options, append, reviewsFile })
  return { ...review, storedIn: append ? name : reviewsFileOf(name, { reviewsFile }) }
}

const sign = async (name: string, stance: Stance, values: Given): Promise<undefined> => {
  const isFile = await isFileName(name, values)
  const signer = await readHandleSigner(values, values.repo)
  try {
    const options = { signer, stance, witnesses: values.witness, draftedWith: values['drafted-with'] }
    if (namesRecords(values)) {
      const resolver = handleResolver(readHandleOptions(values))
      await namedIn(options, async (handle) => (await resolver.resolve(handle)).tier)
    }
    const review = await addReview(name, isFile, values, options)
    warnOfEarlier(review, stance)
    if (values.json) return printJson(review)
    print(review.block.trimEnd())
    note(`${review.added ? 'Added to' : 'It was already in'} ${quote(review.storedIn)}.`)
    if (!isFile) note(`To share it: git push origin ${REVIEWS_REF}`)
  } finally {
    signer.close()
  }
}

const remarksOn = (review: Review): string[] =>
  [
    review.reason,
    isVerified(review) && !review.bound && 'not bound: anyone could have written the stance',
    review.names === 'tree' && 'names the tree, not the commit',
    ...review.witnesses.map(({ handle }) => `witness ${handle} (claimed)`),
    ...review.draftedWith.map((handle) => `drafted with ${handle}`),
    review.anchor && `anchor ${quote(review.anchor)} (not resolved)`,
    review.dnssec && 'DNSSEC',
  ].filter((remark) => typeof remark === 'string')

const table = (reviews: Review[]): string[] => {
  const rows = reviews.map((review) => [
    review.state,
    review.stance ?? '-',
    isHandle(review.handle) ? review.handle : quote(review.handle),
    remarksOn(review).join('; '),
  ])
  rows.unshift(['STATE', 'STANCE', 'REVIEWER', ''])
  const width = (column: number): number => Math.max(...rows.map((row) => row[column]?.length ?? 0))
  return rows.map((row) =>
    row
      .map((cell, column) => cell.padEnd(width(column)))
      .join('  ')
      .trimEnd(),
  )
}

const check = async (name: string, values: Given): Promise<number> => {
  for (const flag of Object.keys(SIGNING) as (keyof typeof SIGNING)[]) {
    if ([values[flag] || []].flat().length) usageError(`--${flag} is for signing, which needs --stance`)
  }
  const options = { ...readHandleOptions(values), repo: values.repo, reviewsFile: values.reviews }
  const isFile = await isFileName(name, values)
  const reviews = await (isFile ? checkFileReviews : checkCommitReviews)(name, options)
  if (values.json) printJson(reviews)
  else if (reviews.length) printLines(table(reviews))
  if (!reviews.length) {
    const remedy = isFile
      ? `There is none at its end, or in ${quote(reviewsFileOf(name, options))}`
      : `A clone has no notes until you run: git fetch origin ${REVIEWS_REF}:${REVIEWS_REF}`
    note(`${quote(name)} has no reviews. ${remedy}`)
  }
  return reviews.length && reviews.every(isVerified) ? 0 : 1
}

export default command({
  about:
    'Signs a stance on a commit or on any file. Without --stance it checks the reviews, and exits with 0 if there are some and all are verified, whatever their stances.',
  takes: ['COMMIT|FILE'],
  flags: FLAGS,
  example: "saip review HEAD --stance accept --handle '~ben.example'\nsaip review firmware.bin",
  run: (values, [name = '']) => (values.stance ? sign(name, values.stance, values) : check(name, values)),
})
