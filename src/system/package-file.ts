import { readFileSync } from 'node:fs'

/** A file that ships in this package, by its path from the package's root. */
export const packageFile = (path: string): Buffer => readFileSync(new URL(`../../${path}`, import.meta.url))
