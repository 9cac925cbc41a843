export type { Stance } from './block.js'
export type { Review, ReviewState } from './check.js'
export { checkCommitReviews, reviewCommit } from './commit.js'
export type { ReviewOptions, SignedReview } from './sign.js'
