export { type CheckCommitsOptions, checkCommits } from './check.js'
export type { CommitActor, CommitCheck, CommitSignature, CommitState, CommitWarning } from './result.js'
export { type SignCommitOptions, signCommitMessage } from './sign.js'
