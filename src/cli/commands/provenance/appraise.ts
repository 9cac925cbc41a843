import { printable } from '../../../core/text.js'
import { type Appraisal, appraiseArtifact } from '../../../provenance/appraise/appraise.js'
import type { AppraisalFinding } from '../../../provenance/appraise/findings.js'
import { command } from '../../args.js'
import { HANDLE_RECORDS, readHandleOptions } from '../../flags/handles.js'
import { printJson, printLines } from '../../output.js'

/** Of each kind, so that a thousand of one do not hide the only one of another. */
const MAX_SHOWN = 10

function* section(title: string, findings: AppraisalFinding[]): Generator<string> {
  if (!findings.length) return
  yield `${title}:`
  const seen = new Map<string, number>()
  for (const { part, code, text } of findings) {
    seen.set(code, (seen.get(code) ?? 0) + 1)
    if ((seen.get(code) as number) <= MAX_SHOWN) yield `  ${part.padEnd(12)} ${text}`
  }
  const hidden = [...seen.values()].reduce((sum, count) => sum + Math.max(0, count - MAX_SHOWN), 0)
  if (hidden) yield `  and ${hidden} more like these, which --json lists`
}

function* inWords(artifact: string, result: Appraisal): Generator<string> {
  const { status, provenance_depth_verified: depth, action_receipts_verified: receipts } = result.appraisal
  yield* section('Checked', result.checked)
  yield* section('Notes', result.notes)
  yield* section(
    'Missing, which the policy allows',
    result.missing.filter(({ allowed }) => allowed),
  )
  yield* section(
    'Missing',
    result.missing.filter(({ allowed }) => !allowed),
  )
  yield* section('Contradicted', result.contradicted)
  const reach = `at the depth ${depth}${receipts === 'none' ? '' : `, with ${receipts} receipts`}`
  const verdict = status === 'affirming' ? `meets the policy, ${reach}` : 'does not meet the policy'
  yield `${status}: ${printable(artifact)} ${verdict}.`
}

export default command({
  about:
    'Checks who built a file, from which commit and inputs, and who wrote and reviewed the source. It exits with 0 only if the policy is met.',
  takes: ['ARTIFACT'],
  isGate: true,
  flags: {
    policy: { value: 'FILE', required: true, help: 'whom to trust, and how deep to check, in JSON' },
    repo: { value: 'DIR', help: "a clone of the source (default: the policy's source.repo, or its folder)" },
    evidence: {
      value: 'PATH',
      many: true,
      help: 'files or folders with statements, besides those beside the artifact and those in the policy',
    },
    ...HANDLE_RECORDS,
    json: { help: "print the result as JSON, with TRACE's field names" },
  },
  example:
    'saip appraise firmware.bin --policy release.json && saip provision batch.csv --domain acme.example',
  async run(values, [artifact = '']) {
    const { policy, repo, evidence } = values
    const result = await appraiseArtifact(artifact, { policy, repo, evidence, ...readHandleOptions(values) })
    if (values.json) printJson(result)
    else printLines(inWords(artifact, result))
    return result.appraisal.status === 'affirming' ? 0 : 1
  },
})
