// Finding and reading what a policy names, and what lies beside an artifact.

import { readdirSync, type Stats, statSync } from 'node:fs'
import { dirname, join, resolve } from 'node:path'
import { saipError } from '../../core/signing/error.js'
import { printable } from '../../core/text.js'
import { fileError } from '../../system/errors.js'
import { readLimited } from '../../system/read-file.js'

/** As `saip statement`, SLSA's generators, cosign and `gh attestation download` name their files. */
const STATEMENT_NAME = /\.(intoto\.jsonl?|sigstore(\.json)?|dsse\.json)$|^sha256[:-][\da-f]{64}\.jsonl$/

/** A path may be someone else's text, and an error repeats it. */
export const atPath = <Result>(path: string, action: () => Result): Result => {
  try {
    return action()
  } catch (cause) {
    const { code, message } = fileError(cause, `read ${path}`)
    throw saipError(code, printable(message))
  }
}

const statOf = (path: string): Stats | undefined =>
  atPath(path, () => statSync(path, { throwIfNoEntry: false }))

export const exists = (path: string): boolean => !!statOf(path)

/** Gives the path back. A pipe or a device could keep its reader waiting for ever. */
export const plainFile = (path: string): string => {
  if (atPath(path, () => statSync(path)).isFile()) return path
  throw saipError('SAIP_FILE', printable(`Cannot read ${path}: it is not a plain file; check the path`))
}

export const readWhole = (path: string, limit: number): Buffer => atPath(path, () => readLimited(path, limit))

const statementsIn = (folder: string): string[] =>
  atPath(folder, () => readdirSync(folder))
    // macOS leaves a `._` file beside each one that it copies to a stick or a share.
    .filter((name) => STATEMENT_NAME.test(name) && !name.startsWith('._'))
    .sort()
    .map((name) => join(folder, name))
    .filter((path) => statOf(path)?.isFile())

/** The statements in the folder of `file`, and in the files and folders that are `named`. Each is listed once. */
export const findStatements = (file: string, named: string[]): string[] => {
  const found = named.flatMap((path) => (statOf(path)?.isDirectory() ? statementsIn(path) : plainFile(path)))
  const paths = [...statementsIn(dirname(file)), ...found]
  return [...new Map(paths.map((path) => [resolve(path), path])).values()]
}
