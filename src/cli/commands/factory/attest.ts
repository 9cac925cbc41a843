import { quote } from '../../../core/text.js'
import { createChallenge, DEFAULT_VALID_FOR } from '../../../provision/attest/challenge.js'
import { checkAnswer } from '../../../provision/attest/check.js'
import { command, usageError } from '../../args.js'
import { readCount } from '../../flags/common.js'
import { note, print, warn } from '../../output.js'
import { runStep, type Step } from '../../steps.js'
import { DEVICE_FLAGS, DEVICE_STEPS, readPrevious } from '../device/attest.js'

const FLAGS = {
  roots: {
    value: 'PATH',
    many: true,
    help: "challenge: files or folders with the makers' root and intermediate certificates, in PEM or DER",
  },
  'trust-intermediates': { help: 'challenge: let a chain end at an intermediate among --roots' },
  'valid-for': { value: 'SECONDS', help: `challenge: the time to answer in (default: ${DEFAULT_VALID_FOR})` },
  'ignore-dates': { help: 'challenge: take certificates that have expired, or are not valid yet' },
  challenges: {
    value: 'DIR',
    help: 'challenge, check: where challenges wait (default: $SAIP_CHALLENGES, or ~/.saip-challenges)',
  },
  ...DEVICE_FLAGS,
} as const

const challenge: Step<typeof FLAGS> = {
  flags: ['roots', 'trust-intermediates', 'valid-for', 'ignore-dates', 'challenges'],
  async run({ roots, challenges, ...values }, file) {
    if (!roots.length) usageError("--roots is missing: name the TPM makers' certificates that you trust")
    const options = {
      roots,
      challenges,
      trustIntermediates: values['trust-intermediates'],
      ignoreDates: values['ignore-dates'],
      validFor: readCount('valid-for', values['valid-for']),
      onWarning: warn,
    }
    return print(await createChallenge(readPrevious(file), options))
  },
}

const check: Step<typeof FLAGS> = {
  flags: ['challenges'],
  async run({ challenges }, file) {
    const record = await checkAnswer(readPrevious(file), { challenges })
    const { maker, model, issuer, serial, fingerprint } = record.tpm
    print(JSON.stringify(record))
    return note(
      `The key of ${record.id} was made in a TPM and cannot leave it.
  Chip: ${quote(model)} by ${quote(maker)}
  Certificate: serial ${serial}, from ${quote(issuer)}
  SHA-256: ${fingerprint}`,
    )
  },
}

export default command({
  about:
    "Proves that a device's key is in a TPM. STEP is request (on the device), challenge (at the factory), answer (on the device) or check (at the factory). Each reads what the one before printed, from FILE or stdin, and the last prints the record for `saip provision`.",
  takes: ['STEP', '[FILE]'],
  flags: FLAGS,
  example: `ssh device saip attest request | saip attest challenge --roots makers/ |
  ssh device saip attest answer | saip attest check | saip provision -`,
  run: (values, positionals) =>
    runStep<typeof FLAGS>(
      'attest',
      { request: DEVICE_STEPS.request, challenge, answer: DEVICE_STEPS.answer, check },
      values,
      positionals,
    ),
})
