import { type Command, type Flag, takesValue } from './args.js'

const WIDTH = 80

/** Wraps text that starts in column `indent`, and indents the lines after the first. */
export const wrap = (text: string, indent = 0): string =>
  text
    .replace(new RegExp(`(.{1,${WIDTH - indent}}|\\S+)(?: +|$)`, 'g'), `$1\n`)
    .trimEnd()
    .replace(/\n+/g, `\n${' '.repeat(indent)}`)

const COLUMN = 26

export const row = (left: string, right: string, column = COLUMN): string =>
  (left.length < column - 3 ? `  ${left}`.padEnd(column) : `  ${left}\n${' '.repeat(column)}`) +
  wrap(right, column)

const showFlag = (name: string, flag: Flag): string => {
  const value = takesValue(flag)
  return `${flag.short ? `-${flag.short}, ` : ''}--${name}${value ? ` ${value}` : ''}${flag.many ? '...' : ''}`
}

export const helpFor = (name: string, { about, takes = [], flags, example }: Command): string => {
  const all = Object.entries(flags)
  const required = all.filter(([, flag]) => flag.required).map((entry) => showFlag(...entry))
  return [
    `Usage: ${['saip', name, ...takes, ...required].join(' ')}${all.length ? ' [options]' : ''}`,
    wrap(about),
    all.length && `Options:\n${all.map(([name, flag]) => row(showFlag(name, flag), flag.help)).join('\n')}`,
    `Example:\n${example.replace(/^/gm, '  ')}`,
  ]
    .filter(Boolean)
    .join('\n\n')
}
