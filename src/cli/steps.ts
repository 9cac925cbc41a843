// For a command whose first argument chooses what it does.

import { quote } from '../core/text.js'
import { type Flags, usageError, type Values } from './args.js'

export interface Step<F extends Flags> {
  flags: (keyof F)[]
  run(values: Values<F>, argument: string | undefined): Promise<number | undefined>
}

/** Refuses another step's flag, which would look like a check that is made and is not. */
export const runStep = <F extends Flags>(
  command: string,
  steps: Record<string, Step<F>>,
  values: Values<F>,
  [name = '', argument]: string[],
): Promise<number | undefined> => {
  const step = Object.hasOwn(steps, name)
    ? (steps[name] as Step<F>)
    : usageError(`STEP is ${quote(name)}, but here must be one of ${Object.keys(steps).join(', ')}`)
  for (const [flag, value] of Object.entries(values)) {
    const isGiven = Array.isArray(value) ? value.length > 0 : value !== false
    if (isGiven && !step.flags.includes(flag)) usageError(`--${flag} is not for \`saip ${command} ${name}\``)
  }
  return step.run(values, argument)
}
