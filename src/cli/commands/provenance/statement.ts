import { statSync, writeFileSync } from 'node:fs'
import type { MasterKey } from '../../../crypto/master-key.js'
import { nodeBackend } from '../../../crypto/node.js'
import { readIdentityFile } from '../../../identity/folder.js'
import { openMasterKey } from '../../../identity/master-key.js'
import { printableFileError } from '../../../provenance/build/file-error.js'
import { signStatement } from '../../../provenance/build/sign.js'
import { command, usageError } from '../../args.js'
import { TPM } from '../../flags/common.js'
import { count, note, print } from '../../output.js'

/** The same for every name of one file. */
const fileId = (path: string | undefined): string | undefined => {
  try {
    const { dev, ino } = statSync(path ?? '', { bigint: true })
    return `${dev}:${ino}`
  } catch {
    return undefined
  }
}

const refuseToOverwrite = (out: string | undefined, files: (string | undefined)[]): void => {
  const target = fileId(out)
  if (target && files.some((file) => fileId(file) === target))
    usageError('--out is a file that this command reads. Give it a name that ends in .intoto.jsonl')
}

const openIdentity = (dir: string, tpm: string | undefined): Promise<MasterKey> =>
  openMasterKey(dir, readIdentityFile(dir), nodeBackend(), tpm)

const save = (path: string, line: string): void => {
  try {
    writeFileSync(path, `${line}\n`)
  } catch (error) {
    throw printableFileError(error, `write ${path}`)
  }
}

export default command({
  about:
    'Signs an in-toto statement that a builder made these files, for `saip appraise`. Without --repo and --input, it vouches for files that a build takes in.',
  takes: ['ARTIFACT...'],
  flags: {
    builder: { value: 'ID', required: true, help: "the builder's id, as a policy will name it" },
    repo: { value: 'DIR', help: 'the clean checkout that they were built from, whose commit is signed' },
    input: { value: 'FILE', many: true, help: 'the other files that went in, such as libraries' },
    key: {
      value: 'FILE',
      help: "a private Ed25519 key file, or a .pub file to sign through ssh-agent (default: the agent's only key)",
    },
    dir: { value: 'DIR', help: 'sign with the SAIP identity in this folder instead' },
    ...TPM,
    out: { value: 'FILE', help: 'where to write it (default: stdout)' },
  },
  example:
    'saip statement firmware.bin --builder https://ci.acme.example/firmware --repo . --input libradio.a --key builder --out firmware.intoto.jsonl',
  async run({ builder, repo, input: inputs, key, dir, tpm, out }, artifacts) {
    if (key !== undefined && dir !== undefined) usageError('Give --key or --dir, not both')
    if (tpm !== undefined && dir === undefined) usageError('--tpm needs --dir')
    refuseToOverwrite(out, [...artifacts, ...inputs, key])

    const identity = dir === undefined ? undefined : await openIdentity(dir, tpm)
    const signing = signStatement({ artifacts, builder, repo, inputs, key: identity ?? key })
    const { envelope, publicKey, source } = await signing.finally(() => identity?.close?.())
    if (out === undefined) print(JSON.stringify(envelope))
    else save(out, JSON.stringify(envelope))

    const from = source ? `commit ${source.commit}` : 'no commit'
    const [made, used] = [new Set(artifacts).size, new Set(inputs).size]
    note(`Signed for ${count(made, 'file')}, naming ${from} and ${count(used, 'input')}.`)
    return note(`In a policy, its signer is { "key": "${publicKey}" }`)
  },
})
