import { readdirSync, statSync } from 'node:fs'
import { join } from 'node:path'
import { printable } from '../../core/text.js'
import { badOption, fileError } from '../../system/errors.js'
import { readLimited } from '../../system/read-file.js'
import { type Certificate, findCertificates } from './certificate.js'

const MAX_FILE = 4 * 2 ** 20
const MAX_ROOTS = 10_000

/** A folder's own files, without its subfolders and broken links. */
const filesAt = (path: string): string[] =>
  statSync(path).isDirectory()
    ? readdirSync(path)
        .sort()
        .map((name) => join(path, name))
        .filter((file) => statSync(file, { throwIfNoEntry: false })?.isFile())
    : [path]

const readFrom = <T>(path: string, read: () => T): T => {
  try {
    return read()
  } catch (error) {
    throw fileError(error, `read the roots in ${printable(path)}`)
  }
}

/** The certificates in these files and folders. A folder may hold other files too. */
export const readRoots = (paths: string[]): Certificate[] => {
  if (!Array.isArray(paths) || !paths.length)
    badOption("Name the files or folders that hold the TPM makers' certificates, with --roots")
  const roots: Certificate[] = []
  for (const path of paths) {
    const before = roots.length
    for (const file of readFrom(path, () => filesAt(path))) {
      roots.push(...findCertificates(readFrom(file, () => readLimited(file, MAX_FILE))))
      if (roots.length > MAX_ROOTS)
        badOption(`There are over ${MAX_ROOTS} roots. Name only those of your makers`)
    }
    if (roots.length === before) badOption(`${printable(path)} holds no readable certificate, in PEM or DER`)
  }
  return roots
}
