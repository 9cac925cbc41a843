import { printable } from '../../../../core/text.js'
import { attributeTranscript } from '../../../../provenance/transcript/attribution/attribute.js'
import { checkTranscript, type TranscriptCheck } from '../../../../provenance/transcript/check.js'
import { count, print, printJson, warn } from '../../../output.js'
import type { Step } from '../../../steps.js'
import { type FLAGS, inputOf } from './flags.js'

const NAMES = { record: 'record', session: 'session', entries: 'list of entries', envelope: 'envelope' }

const printCheck = ({ rule, encoding, faults, faultCount, warnings }: TranscriptCheck): undefined => {
  for (const { path, message } of warnings) warn(printable(`${path} ${message}`))
  for (const { path, message } of faults) print(printable(`${path} ${message}`))
  const shown = faultCount > faults.length ? `, of which these are the first ${faults.length}` : ''
  if (faultCount) return print(`It is not a valid ${NAMES[rule]}: ${count(faultCount, 'fault')}${shown}.`)
  const unchecked = rule === 'envelope' ? ' Its signature was not checked: run `saip transcript verify`.' : ''
  return print(`It is a valid ${NAMES[rule]} of schema 2.0, in ${encoding.toUpperCase()}.${unchecked}`)
}

export const check: Step<typeof FLAGS> = {
  flags: ['rule', 'json'],
  async run({ rule, json }, file) {
    const result = await checkTranscript(inputOf(file), { rule })
    if (json) printJson(result)
    else printCheck(result)
    return result.valid ? 0 : 1
  },
}

export const attribute: Step<typeof FLAGS> = {
  flags: ['root', 'json'],
  run: async ({ root }, file) =>
    printJson(await attributeTranscript(inputOf(file), { root, onWarning: warn }), 2),
}
