import { chooseBackend } from '../../../../crypto/choose.js'
import { identityFolder, parsedRecord, readIdentityFile } from '../../../../identity/folder.js'
import { openMasterKey } from '../../../../identity/master-key.js'
import { RECORD_FORMAT } from '../../../../provenance/transcript/record.js'
import { signTranscript, type TranscriptSigner } from '../../../../provenance/transcript/sign.js'
import { codeOf } from '../../../../system/errors.js'
import { showDate } from '../../../../system/time.js'
import { usageError } from '../../../args.js'
import { readHandleSigner, readSignerOptions } from '../../../flags/handles.js'
import { note, warn } from '../../../output.js'
import type { Step } from '../../../steps.js'
import { type FLAGS, inputOf, SIGNER_FLAGS, type TranscriptValues } from './flags.js'
import { openOut } from './out.js'

type OpenSigner = TranscriptSigner & { close(): unknown }

const openIdentity = async ({ dir: given, tpm }: TranscriptValues): Promise<OpenSigner> => {
  const dir = identityFolder(given)
  const file = readIdentityFile(dir)
  const { exp = Infinity } = parsedRecord(file.record)
  if (exp < Date.now() / 1000)
    warn(`the record of ${file.id} expired at ${showDate(1000 * exp)}, so this will not verify under it`)
  const key = await openMasterKey(dir, file, await chooseBackend(), tpm)
  return {
    id: file.id,
    publicKey: key.publicKey,
    sign: (bytes) => key.sign(bytes),
    close: () => key.close?.(),
  }
}

const gitNamesHandle = (): boolean => {
  try {
    return !!readSignerOptions({ handle: undefined, key: undefined, 'key-id': undefined })
  } catch (error) {
    if (codeOf(error) === 'SAIP_USAGE') return false
    throw error
  }
}

export const openSigner = (values: TranscriptValues): Promise<OpenSigner> => {
  const { dir, tpm, handle, key } = values
  const [asIdentity, asHandle] = [(dir ?? tpm) !== undefined, (handle ?? key) !== undefined]
  if (asIdentity && asHandle)
    usageError(
      'Sign as a SAIP identity, with --dir and --tpm, or as a handle, with --handle and --key; not as both',
    )
  return asHandle || (!asIdentity && gitNamesHandle())
    ? readHandleSigner({ handle, key, 'key-id': undefined })
    : openIdentity(values)
}

export const sign: Step<typeof FLAGS> = {
  flags: [...SIGNER_FLAGS, 'out', 'detached', 'format'],
  async run(values, file) {
    const input = inputOf(file)
    const write = openOut(values.out, 'envelope')
    const signer = await openSigner(values)
    const { detached } = values
    const signed = await signTranscript(input, { signer, detached, format: values.format }).finally(
      signer.close,
    )
    await write(signed.envelope)
    const what =
      signed.format === RECORD_FORMAT ? 'a valid record' : `a vendor's file (${signed.format}), unchecked,`
    return note(`Signed ${what} as ${signed.signer}.${detached ? ' Keep the file beside its envelope.' : ''}`)
  },
}
