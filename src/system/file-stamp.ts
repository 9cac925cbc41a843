import { statSync } from 'node:fs'

/** Differs once the file has changed, or a link to it leads elsewhere. It is empty while there is none. */
export const stampOf = (path: string): string => {
  try {
    const { dev, ino, size, ctimeMs } = statSync(path)
    return `${dev} ${ino} ${size} ${ctimeMs}`
  } catch {
    return ''
  }
}
