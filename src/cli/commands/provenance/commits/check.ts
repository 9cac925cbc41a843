import { checkCommits } from '../../../../provenance/commits/check.js'
import { COMMIT_STATES, type CommitCheck, type CommitState } from '../../../../provenance/commits/result.js'
import { usageError } from '../../../args.js'
import { readHandleOptions } from '../../../flags/handles.js'
import { count, note, printJson, printLines, warn } from '../../../output.js'
import type { Step } from '../../../steps.js'
import { type FLAGS, RECORD_FLAGS } from './flags.js'
import { shortId, summaryOf, tableOf } from './table.js'

const MAX_NAMED = 5

/** Why CI must stop, if it must. */
const shortfalls = (checks: CommitCheck[], floor: CommitState, allowShallow: boolean): string[] => {
  const reasons: string[] = []
  const below = checks.filter(({ state }) => COMMIT_STATES.indexOf(state) < COMMIT_STATES.indexOf(floor))
  if (below.length) {
    const named = below.slice(0, MAX_NAMED).map(({ commit, state }) => `${shortId(commit)} is ${state}`)
    const more = below.length > MAX_NAMED ? ', and more' : ''
    reasons.push(`${count(below.length, 'commit')} below ${floor}: ${named.join(', ')}${more}.`)
  }
  if (!allowShallow && checks.some(({ missingParents }) => missingParents.length)) {
    reasons.push(
      'The history is cut. Run `git fetch --unshallow`, name a shorter range, or give --allow-shallow.',
    )
  }
  return reasons
}

export const check: Step<typeof FLAGS> = {
  flags: [...RECORD_FLAGS, 'repo', 'json', 'fail-below', 'allow-shallow'],
  async run(values, range) {
    const floor = values['fail-below']
    if (values['allow-shallow'] && !floor) usageError('--allow-shallow needs --fail-below')
    const checks = await checkCommits({ ...readHandleOptions(values), repo: values.repo, range })
    if (values.json) printJson(checks)
    else printLines([...tableOf(checks), summaryOf(checks)])
    // Whoever takes only the states from the JSON must still learn that commits are lacking.
    if (values.json && checks.some(({ missingParents }) => missingParents.length)) {
      warn('the history is cut, as in a shallow clone, so earlier commits were not checked')
    }
    const reasons = floor ? shortfalls(checks, floor, values['allow-shallow']) : []
    for (const reason of reasons) note(reason)
    return reasons.length ? 1 : 0
  },
}
