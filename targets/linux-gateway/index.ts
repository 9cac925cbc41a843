// One file that is both the library `saip-agent/node` and, when it is run, the `saip` command.
import { GATEWAY_COMMANDS } from '../../src/cli/gateway-commands.js'
import { runCommand } from '../../src/cli/run.js'

export { openMqttOutbox } from '../../src/mqtt/publisher.js'
export * from '../../src/node.js'

if (require.main === module) runCommand(GATEWAY_COMMANDS)
