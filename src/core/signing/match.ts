/** The literal pieces of a pattern, between its wildcards. One character stands for one byte. */
export type Glob = string[]

/** An intent's patterns, compiled once by `pathRules`. No `scope` means that every path is in scope. */
export interface PathRules {
  scope?: Glob[]
  exclude?: Glob[]
}

export type PathViolation = 'scope-exceeded' | 'exclusion-breach'

/** Decodes each `%XX` once, and then collapses runs of `/`. */
export const normalise = (text: string): string =>
  text
    .replace(/%[0-9a-fA-F][0-9a-fA-F]/g, (code) => String.fromCharCode(parseInt(code.slice(1), 16)))
    .replace(/\/\/+/g, '/')

/** `toLowerCase` alone would also fold bytes above 0x7F. */
export const foldCase = (text: string): string => text.replace(/[A-Z]+/g, (run) => run.toLowerCase())

/**
 * With `*` as the only wildcard, the leftmost place of each piece is always the best one. So the
 * search never goes back, and takes one pass over the path however many wildcards there are.
 */
const fits = (glob: Glob, path: string): boolean => {
  const head = glob[0] as string
  const last = glob.length - 1
  if (!last) return path === head
  if (!path.startsWith(head)) return false
  let at = head.length
  for (let i = 1; i < last; i++) {
    const piece = glob[i] as string
    at = path.indexOf(piece, at)
    if (at < 0) return false
    at += piece.length
    // Espruino's indexOf also finds a piece that the end of the text cuts short.
    if (at > path.length) return false
  }
  return path.slice(at).endsWith(glob[last] as string)
}

/** Says which of the intent's path rules a request target breaks, if any. */
export const checkPath = (rules: PathRules, target: string): PathViolation | undefined => {
  const path = normalise(target.split('?')[0] as string)
  // The added slash lets an exclusion cover a path and all below it, but no longer name.
  const bare = `${path.replace(/;[^\/]*/g, '').replace(/\/\/+/g, '/')}/`
  // Servers disagree on where these lead, so they count as leading to the worst place.
  const unsafe = /\\/.test(path) || /\/\.\/|\/\.\.\//.test(bare)
  if (rules.scope && (unsafe || !rules.scope.some((glob) => fits(glob, path)))) return 'scope-exceeded'
  if (rules.exclude) {
    const folded = foldCase(bare)
    if (rules.exclude.some((glob) => unsafe || fits(glob, folded))) return 'exclusion-breach'
  }
  return undefined
}
