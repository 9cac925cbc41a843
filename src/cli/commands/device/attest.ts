import { isatty } from 'node:tty'
import { answerChallenge, requestAttestation } from '../../../identity/tpm/provision.js'
import { EK_TYPES, MAX_CERTIFICATE, MAX_MESSAGE } from '../../../system/attest/messages.js'
import { decodeText } from '../../../system/read-file.js'
import { command, usageError } from '../../args.js'
import { DIR, readInput, TPM } from '../../flags/common.js'
import { readOwnerPassword as readPassword } from '../../flags/key.js'
import { print } from '../../output.js'
import { runStep, type Step } from '../../steps.js'

export const DEVICE_FLAGS = {
  ...DIR,
  ...TPM,
  ek: { choices: EK_TYPES, help: 'request: offer only the P-256 or the RSA 2048 endorsement key' },
  'ek-cert': { value: 'FILE', help: 'request: the endorsement certificate, if the TPM does not hold it' },
  'tpm-endorsement-file': {
    value: 'FILE',
    help: "answer: the TPM's endorsement password, if it has one (default: $SAIP_TPM_ENDORSEMENT_PASSWORD)",
  },
  'tpm-owner-file': {
    value: 'FILE',
    help: "the TPM's owner password, if only the owner may read its certificates (default: $SAIP_TPM_OWNER_PASSWORD)",
  },
} as const

/** What the step before printed. It is read to its end first, by when that step has let go of the TPM. */
export const readPrevious = (file: string | undefined): string => {
  if (file === undefined && isatty(0)) usageError('Pipe in what the step before printed, or name its FILE')
  return decodeText(readInput(file ?? '-', MAX_MESSAGE))
}

export const DEVICE_STEPS: Record<'request' | 'answer', Step<typeof DEVICE_FLAGS>> = {
  request: {
    flags: ['dir', 'tpm', 'ek', 'ek-cert', 'tpm-owner-file'],
    async run({ dir, tpm, ek, 'ek-cert': certificate, 'tpm-owner-file': owner }, file) {
      if (file !== undefined) usageError('`saip attest request` reads no FILE')
      const ekCertificate = certificate === undefined ? undefined : readInput(certificate, MAX_CERTIFICATE)
      return print(
        await requestAttestation({ dir, tpm, ek, ekCertificate, tpmOwnerPassword: readPassword(owner) }),
      )
    },
  },
  answer: {
    flags: ['dir', 'tpm', 'tpm-endorsement-file', 'tpm-owner-file'],
    async run({ dir, tpm, 'tpm-endorsement-file': endorsement, 'tpm-owner-file': owner }, file) {
      const passwords = {
        tpmEndorsementPassword: readPassword(endorsement),
        tpmOwnerPassword: readPassword(owner),
      }
      return print(await answerChallenge(readPrevious(file), { dir, tpm, ...passwords }))
    },
  },
}

export default command({
  about:
    "Proves to a factory that this device's key is in a TPM. STEP is request, or answer, which reads the factory's challenge from FILE or stdin. The factory's steps, challenge and check, are in the saip-agent package.",
  takes: ['STEP', '[FILE]'],
  flags: DEVICE_FLAGS,
  example: `saip attest request > request.json
saip attest answer challenge.json > answer.json`,
  run: (values, positionals) => runStep('attest', DEVICE_STEPS, values, positionals),
})
