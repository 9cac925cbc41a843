// Signs that a commit has lost attribution on its way, which its state alone would not explain.

import { type Footer, isBlankLine } from '../git/footer.js'
import { plainHandle } from '../handles/handle.js'
import type { Attribution } from './attribution.js'
import type { Judgement, LookUp } from './judge.js'
import type { CommitWarning } from './result.js'

/** `git merge --squash` indents the messages that it gathers. */
const ACTOR_LINE = /^([ \t]*)Acted-By(?:-Mode)?:[ \t]*(~[\w.-]{1,127})[ \t\r]*$/i

const MAX_NAMED = 8

const listOf = (handles: string[]): string => {
  const all = [...new Set(handles)]
  return all.slice(0, MAX_NAMED).join(', ') + (all.length > MAX_NAMED ? ' and others' : '')
}

const whyHidden = (lines: string[], line: number): string => {
  if (!lines.slice(0, line).some(isBlankLine)) return 'no empty line parts it from the title'
  const gap = lines.findIndex((each, i) => i > line && isBlankLine(each))
  const hasLater = gap >= 0 && !lines.slice(gap).every(isBlankLine)
  return hasLater ? 'a later paragraph hides it from git' : 'git does not take its paragraph for trailers'
}

/** Of actors that the message names and its footer does not. */
export const lostActors = (
  lines: string[],
  { start, end }: Footer,
  { claims }: Attribution,
): CommitWarning[] => {
  const outside: { line: number; handle: string; isIndented: boolean }[] = []
  lines.forEach((text, line) => {
    const [, indent, handle] = ((line < start || line >= end) && ACTOR_LINE.exec(text)) || []
    if (handle) outside.push({ line, handle: plainHandle(handle), isIndented: !!indent })
  })
  const lost = outside.filter(({ handle }) => !claims.some((claim) => claim.handle === handle))
  const [first] = lost
  if (!first) return []
  const who = listOf(lost.map(({ handle }) => handle))
  const isSquash = outside.length > 1 || first.isIndented || claims.some(({ slot }) => slot === 'Acted-By')
  if (isSquash) {
    const message = `the attribution of ${who} is outside the footer, as when a squash has dropped it. Name each actor in the last paragraph`
    return [{ code: 'dropped-attribution', message }]
  }
  const message = `the Acted-By of ${who} is not in the footer: ${whyHidden(lines, first.line)}. Keep all trailers together in the last paragraph`
  return [{ code: 'hidden-trailers', message }]
}

export const brokenSignature = (handles: string[]): CommitWarning => ({
  code: 'broken-signature',
  message: `the signature of ${listOf(handles)} is not for this tree. If a rebase, a squash or an amend changed the tree, its owner must sign again`,
})

export const signatureWarnings = (
  { pairs, claims }: Attribution,
  { signatures }: Judgement,
  lookUp: LookUp,
): CommitWarning[] => {
  const warnings: CommitWarning[] = []
  const isDoubtedAnyway = (handle: string): boolean =>
    !!lookUp(handle).refused || lookUp(handle).keys.some(({ compromised }) => compromised)
  const broken = signatures.filter(({ state, handle }) => state === 'unverified' && !isDoubtedAnyway(handle))
  if (broken.length) warnings.push(brokenSignature(broken.map(({ handle }) => handle)))

  const hasPurpose = (handle: string): boolean =>
    claims.some(
      (claim) => claim.slot === 'Acted-By-Mode' || (claim.slot === 'Executed-By' && claim.handle === handle),
    )
  const stray = pairs.filter(({ actor, handle }) => !actor && !hasPurpose(handle))
  if (stray.length) {
    const message = `the signature of ${listOf(stray.map(({ handle }) => handle))} counts for no actor. It must follow an Acted-By with the same handle, before the next one`
    warnings.push({ code: 'stray-signature', message })
  }
  return warnings
}

export const HISTORY_CUT: CommitWarning = {
  code: 'history-cut',
  message:
    'the history is cut here, as in a shallow clone, so earlier commits were not checked. Run `git fetch --unshallow`',
}
