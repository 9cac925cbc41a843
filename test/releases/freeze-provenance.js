import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import '../support/git.js'
import { output, SAIP } from '../support/processes.js'
import { jsonBytes, recordWith } from '../support/transcripts.js'

const POLICY = {
  version: 1,
  floor: 'transitive',
  builders: [{ id: 'https://ci.acme.example', keyFile: 'builder.pub' }],
  inputs: [{ keyFile: 'vendor.pub' }],
  source: { repo: 'source', base: 'root', actors: ['~author.example'], reviewers: ['~reviewer.example'] },
  transcripts: [{ file: 'session.cose', signers: ['~author.example'] }],
}

// A repository cannot be committed inside another, so it is kept as a bundle. No private key is kept.
const SCRIPT = `
saip() { "${process.execPath}" "${SAIP}" "$@"; }
for name in author reviewer builder vendor; do ssh-keygen -q -t ed25519 -N '' -C '' -f $name; done
for name in author reviewer; do saip commits record $name.pub --handle "~$name.example"; done > people.zone
git init -q -b main source
saip commits install --repo source --handle '~author.example' --key "$PWD/author"
git -C source commit -q --allow-empty -m Start
saip review HEAD --repo source --stance accept --handle '~reviewer.example' --key reviewer
echo library > library.a
echo firmware > firmware.bin
saip review firmware.bin --stance endorse --handle '~reviewer.example' --key reviewer
saip transcript sign session.json --handle '~author.example' --key author --out session.cose
saip statement library.a --builder https://vendor.example --key vendor --out library.intoto.jsonl
saip statement firmware.bin session.cose --builder https://ci.acme.example --repo source --input library.a \\
  --key builder --out firmware.intoto.jsonl
git -C source bundle create -q ../source.bundle --all
rm -rf source author reviewer builder vendor`

/** A policy, and all that meets it: a commit, reviews, statements and a transcript. */
export const freezeProvenance = async (cwd) => {
  mkdirSync(cwd)
  writeFileSync(join(cwd, 'release.json'), jsonBytes(POLICY))
  writeFileSync(join(cwd, 'session.json'), jsonBytes(recordWith()))
  await output('sh', ['-ec', SCRIPT], { cwd })
  return { depth: POLICY.floor }
}
