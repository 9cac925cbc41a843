// Reviews of a file: in a file of reviews beside it, or at its own end.

import { isUtf8 } from 'node:buffer'
import { closeSync, constants } from 'node:fs'
import { saipError } from '../../core/signing/error.js'
import { quote } from '../../core/text.js'
import { badOption, codeOf, fileError } from '../../system/errors.js'
import { decodeText, readLimited } from '../../system/read-file.js'
import { type HandleOptions, handleResolver } from '../handles/resolver.js'
import { appendTo } from './append.js'
import { type Block, blocksInText, type Digest, digestOf, limitBlocks } from './block.js'
import { checkBlock, checkBlocks, type Review, type Subject } from './check.js'
import { changedMeanwhile, openPlainFile, ReviewedFile } from './reviewed-file.js'
import { amongBlocks, gapAfter, type ReviewOptions, type SignedReview, signBlock } from './sign.js'
import { blocksInTail, type TailBlock } from './tail.js'

export interface Beside {
  /** The file of reviews. The default is the reviewed file's path with `.reviews` added. */
  reviewsFile?: string
}

export interface FileReviewOptions extends ReviewOptions, Beside {
  /** Puts the block at the end of the file itself, which must be text. */
  append?: boolean
}

const MAX_REVIEWS_FILE = 2 ** 20

export const reviewsFileOf = (path: string, { reviewsFile }: Beside): string =>
  reviewsFile ?? `${path}.reviews`

const badInput = (message: string): Error => saipError('SAIP_BAD_INPUT', message)

const readReviews = (fd: number, path: string): Buffer => {
  try {
    return readLimited(fd, MAX_REVIEWS_FILE)
  } catch (error) {
    if (codeOf(error) !== 'SAIP_TOO_LARGE') throw error
    const why = `${quote(path)} is over the limit of ${MAX_REVIEWS_FILE} bytes`
    throw saipError('SAIP_TOO_LARGE', `${why}; check that it is a file of reviews`)
  }
}

/** Only the default file may be missing. */
const blocksBeside = (reviewed: string, options: Beside): Block[] => {
  const path = reviewsFileOf(reviewed, options)
  try {
    const { fd } = openPlainFile(path, constants.O_RDONLY)
    try {
      return limitBlocks(blocksInText(decodeText(readReviews(fd, path))), quote(path))
    } finally {
      closeSync(fd)
    }
  } catch (error) {
    if (options.reviewsFile === undefined && ['ENOENT', 'ENAMETOOLONG'].includes(codeOf(error) ?? ''))
      return []
    throw fileError(error, `read ${quote(path)}`)
  }
}

const blocksAtEnd = (file: ReviewedFile): TailBlock[] =>
  blocksInTail(file.tail.toString('latin1'), file.tailStart === 0).map((found) => ({
    ...found,
    ends: found.ends.map((end) => file.tailStart + end),
  }))

/** The blocks that follow the content. Any other text at the end is content itself, with all that is before it. */
const afterContent = (blocks: TailBlock[]): TailBlock[] =>
  blocks.slice(blocks.map(({ isInert }) => isInert).lastIndexOf(false) + 1)

/** A block reviews what is before the first block. Another tool may have counted some earlier blocks as content. */
const subjectAtEnd = (file: ReviewedFile, own: TailBlock, all: TailBlock[]): Subject => {
  const trailing = afterContent(all)
  const upToOwn = trailing.slice(0, trailing.indexOf(own) + 1)
  const matches = ({ algorithm, hex }: Digest): boolean =>
    upToOwn
      .slice(0, algorithm.startsWith('git-') ? 1 : undefined)
      .some(({ ends }) => ends.some((end) => file.digest(algorithm, end) === hex))
  return {
    place: 'file',
    named: (digest) => (matches(digest) ? 'file' : undefined),
    needsBinding: upToOwn.some(({ ends }) => ends.some((end) => file.isGitObject(end))),
  }
}

const STRAY_TEXT = 'the block holds text that is no trailer of a review, and that nobody signed'

/** The reviews at the file's end, then those beside it. */
export const checkFileReviews = (path: string, options: HandleOptions & Beside = {}): Promise<Review[]> =>
  ReviewedFile.use(path, async (file) => {
    const resolver = handleResolver(options)
    const [atEnd, beside] = [blocksAtEnd(file), blocksBeside(path, options)]
    const reviews: Review[] = []
    for (const own of atEnd) {
      const block = own.isInert ? own.block : { ...own.block, fault: own.block.fault ?? STRAY_TEXT }
      reviews.push(await checkBlock(block, subjectAtEnd(file, own, atEnd), resolver))
    }
    const whole: Subject = {
      place: 'beside',
      named: ({ algorithm, hex }) => (file.digest(algorithm) === hex ? 'file' : undefined),
      needsBinding: file.isGitObject(),
    }
    return [...reviews, ...(await checkBlocks(beside, whole, resolver))]
  })

const signContent = (file: ReviewedFile, length: number, options: ReviewOptions): Promise<string> => {
  if (file.isGitObject(length)) {
    const why = `${quote(file.path)} is a git object, so a signature on its digest would pass for an author's`
    throw badInput(`${why}. Review the commit instead`)
  }
  return signBlock({ algorithm: 'sha256', hex: file.digest('sha256', length) }, options)
}

const reviewBeside = async (file: ReviewedFile, options: FileReviewOptions): Promise<SignedReview> => {
  const block = await signContent(file, file.stats.size, options)
  const path = reviewsFileOf(file.path, options)
  let review = amongBlocks(block, [])
  // In someone else's checkout, a link of that name could lead to any file.
  appendTo(path, constants.O_CREAT | constants.O_NOFOLLOW, (fd, { dev, ino }) => {
    if (dev === file.stats.dev && ino === file.stats.ino)
      badOption('The file of reviews is the reviewed file itself; use --append for that')
    const bytes = readReviews(fd, path)
    const text = bytes.toString()
    const present = blocksInText(text)
    if (bytes.includes(0) || (text.trim() && !present.length))
      throw badInput(
        `${quote(path)} is not a file of reviews in UTF-8; convert it, or name another with --reviews`,
      )
    review = amongBlocks(block, present)
    if (!review.added) return ''
    limitBlocks([...present, block], `With this one, ${quote(path)}`)
    // The empty line after it keeps blocks apart that are written at once, or joined with `cat`.
    return `${gapAfter(text)}${block}\n`
  })
  return review
}

/** Text has no control character but those of layout, and a line end or nothing but UTF-8. That leaves out UTF-16 too. */
const isText = (file: ReviewedFile): boolean => {
  let hasLineEnd = false
  for (const chunk of file.chunks()) {
    if (/[^\t-\r -\xff]/.test(chunk.toString('latin1'))) return false
    hasLineEnd ||= chunk.includes('\n')
  }
  return hasLineEnd || isUtf8(file.tail)
}

/** Where the content ends that the blocks at the end review, as they themselves say if any does. */
const contentLength = (file: ReviewedFile, trailing: TailBlock[]): number => {
  const ends = trailing[0]?.ends ?? [file.stats.size]
  const named = trailing.map(({ block }) => digestOf(block.of)?.hex)
  return ends.find((end) => named.includes(file.digest('sha256', end))) ?? (ends[0] as number)
}

const reviewAtEnd = async (file: ReviewedFile, options: ReviewOptions): Promise<SignedReview> => {
  const name = quote(file.path)
  if (!isText(file))
    throw badInput(`${name} is binary or UTF-16, and a block at its end would damage it; leave out --append`)
  if (blocksBeside(file.path, {}).some(({ of }) => digestOf(of)?.hex === file.digest('sha256')))
    throw badInput(`${name} has reviews beside it, which a block at its end would break; leave out --append`)

  const all = blocksAtEnd(file)
  const trailing = afterContent(all)
  const block = await signContent(file, contentLength(file, trailing), options)
  const review = amongBlocks(
    block,
    trailing.map((found) => found.block),
  )
  if (!review.added) return review
  limitBlocks([...all, block], `With this one, ${name}`)

  const tail = file.tail.toString('latin1')
  const gap = !tail || tail.endsWith('\n') ? '\n' : '\n\n'
  const lineEnd = tail[tail.lastIndexOf('\n') - 1] === '\r' ? '\r\n' : '\n'
  appendTo(file.path, 0, (_, now) => {
    if (now.ino !== file.stats.ino || now.size !== file.stats.size || now.mtimeMs !== file.stats.mtimeMs)
      throw changedMeanwhile(file.path)
    return `${trailing.length ? gapAfter(tail) : gap}${block}`.replaceAll('\n', lineEnd)
  })
  return review
}

/** Signs a stance on a file's SHA-256. The file is left as it is, unless `append` is set. */
export const reviewFile = async (path: string, options: FileReviewOptions): Promise<SignedReview> => {
  if (options.append && options.reviewsFile !== undefined) badOption('Give --append or --reviews, not both')
  return ReviewedFile.use(path, (file) => (options.append ? reviewAtEnd : reviewBeside)(file, options))
}
