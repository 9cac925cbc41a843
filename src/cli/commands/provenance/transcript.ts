import { command } from '../../args.js'
import { runStep } from '../../steps.js'
import { attribute, check } from './transcript/check.js'
import { exportHistory } from './transcript/export.js'
import { FLAGS } from './transcript/flags.js'
import { sign } from './transcript/sign.js'
import { verify } from './transcript/verify.js'

export default command({
  about:
    "Works on the record of an agent's session, in JSON or CBOR. STEP is check (against the draft's schema), sign (a record, or a vendor's own file as it is), verify, attribute (which lines each model wrote) or export (a device's history from a collector's log). FILE may be - for stdin.",
  takes: ['STEP', '[FILE]'],
  flags: FLAGS,
  example: `saip transcript sign session.json --handle '~ana.example' --out session.cose
saip transcript verify session.cose --signer '~ana.example'`,
  run: (values, positionals) =>
    runStep<typeof FLAGS>(
      'transcript',
      { check, sign, verify, attribute, export: exportHistory },
      values,
      positionals,
    ),
})
