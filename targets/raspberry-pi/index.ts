// One file that is both the library `saip-agent/node` and, when it is run, the `saip` command.
import { DEVICE_COMMANDS } from '../../src/cli/commands/device/list.js'
import { runCommand } from '../../src/cli/run.js'

export * from '../../src/entries/node.js'

if (require.main === module) runCommand({ Commands: DEVICE_COMMANDS })
