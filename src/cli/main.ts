#!/usr/bin/env node
import { GATEWAY_COMMANDS } from './gateway-commands.js'
import { runCommand } from './run.js'

runCommand({
  ...GATEWAY_COMMANDS,
  rotate: ['change its key or its intent', () => import('./commands/rotate-and-publish.js')],
  provision: ['turn a manifest into DNS records', () => import('./commands/provision.js')],
  revoke: ["delete devices' records", () => import('./commands/revoke.js')],
  espruino: ['write the files for an Espruino board', () => import('./commands/espruino.js')],
  verify: ['check a request, and explain a refusal', () => import('./commands/verify.js')],
  serve: ['collect verified messages in a file', () => import('./commands/serve.js')],
  sanctions: ['list or clear what a receiver holds against devices', () => import('./commands/sanctions.js')],
  demo: ['see it all work, on this machine alone', () => import('./commands/demo.js')],
})
