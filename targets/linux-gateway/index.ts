// One file that is both the library `saip-agent/node` and, when it is run, the `saip` command.
import { GATEWAY_COMMANDS } from '../../src/cli/commands/device/gateway-list.js'
import { runCommand } from '../../src/cli/run.js'

export { openMqttOutbox } from '../../src/delivery/mqtt-outbox.js'
export * from '../../src/entries/node.js'

if (require.main === module) runCommand({ Commands: GATEWAY_COMMANDS })
