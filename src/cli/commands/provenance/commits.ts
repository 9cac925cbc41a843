import { command } from '../../args.js'
import { runStep } from '../../steps.js'
import { check } from './commits/check.js'
import { FLAGS } from './commits/flags.js'
import { install, record, sign } from './commits/signing.js'

export default command({
  about:
    "Signs commits as a handle, and checks who made them. STEP is record (prints the DNS line of the public key in FILE), install (adds a commit-msg hook), sign (writes the trailers into the message in FILE, or prints them) or check (shows each commit of RANGE, by default HEAD's history).",
  takes: ['STEP', '[FILE|RANGE]'],
  flags: FLAGS,
  example: `saip commits install --handle '~ana.example' --key ~/.ssh/commits.pub
saip commits record
saip commits check origin/main..HEAD --fail-below verified`,
  run: (values, positionals) =>
    runStep<typeof FLAGS>('commits', { record, install, sign, check }, values, positionals),
})
