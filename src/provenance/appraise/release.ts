/** What a transcript or a receipt can be tied to. */
export interface Release {
  /** The artifact's SHA-256, in hex. */
  sha256: string
  /** The commit in the builder's signed statement. */
  commit: string | undefined
  /** That commit, and with a policy for the source also its base and all between. */
  commits: ReadonlySet<string>
  /** Whether a trusted builder has signed for another file too, as made from that commit. */
  isBuiltWith(path: string, sha256: string): Promise<boolean>
}
