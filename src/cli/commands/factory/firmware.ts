import { saipError } from '../../../core/signing/error.js'
import { firmwareImage, firmwareSource } from '../../../provision/firmware.js'
import { createFile } from '../../../system/durable.js'
import { codeOf, fileError } from '../../../system/errors.js'
import { command } from '../../args.js'
import { DIR } from '../../flags/common.js'
import { RECEIVER } from '../../flags/receiver.js'
import { note } from '../../output.js'
import { ELEMENT, readBoardIdentity, readReceivers, warnOfNoReceiver } from './board-identity.js'

export default command({
  about:
    'Exports an identity for the agent in C: as a C file that defines saip_device, or as an image to put in flash. Each export is for one board, and is secret.',
  flags: {
    out: { value: 'FILE', required: true, help: 'the file to write' },
    ...DIR,
    format: {
      choices: ['c', 'image'],
      help: 'the default is c for a name in .c or .cpp, and otherwise image',
    },
    ...RECEIVER,
    ...ELEMENT,
  },
  example: 'saip firmware --dir device --receiver "$(saip record --dir receiver)" --out saip_device.c',
  async run(values) {
    const { out, format = /\.c(pp)?$/i.test(out) ? 'c' : 'image' } = values
    const receivers = readReceivers(values)
    const identity = { ...readBoardIdentity(values), receivers }
    const content = format === 'c' ? firmwareSource(identity) : firmwareImage(identity)
    identity.seed?.fill(0)
    await createFile(out, content).catch((error) => {
      throw codeOf(error) === 'EEXIST'
        ? saipError('SAIP_FILE', `${out} exists, and was left as it is. Choose a new name`)
        : fileError(error, `write ${out}`)
    })
    if (!receivers.length) warnOfNoReceiver()
    note(`Wrote ${identity.id} to ${out}. It is secret: keep it out of version control.`)
    return 0
  },
})
