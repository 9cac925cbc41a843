#!/usr/bin/env node
import { GATEWAY_COMMANDS } from './commands/device/gateway-list.js'
import { runCommand } from './run.js'

runCommand({
  'On a device': {
    ...GATEWAY_COMMANDS,
    attest: [
      'prove that its key is in a TPM, or check that at the factory',
      () => import('./commands/factory/attest.js'),
    ],
    rotate: ['change its key or its intent', () => import('./commands/factory/rotate-and-publish.js')],
  },
  'At the factory': {
    provision: ['turn a manifest into DNS records', () => import('./commands/factory/provision.js')],
    revoke: ["delete devices' records", () => import('./commands/factory/revoke.js')],
    firmware: ['export an identity for the agent in C', () => import('./commands/factory/firmware.js')],
    espruino: ['write the files for an Espruino board', () => import('./commands/factory/espruino.js')],
  },
  'Where firmware comes from': {
    commits: ['sign commits, and check who made them', () => import('./commands/provenance/commits.js')],
    review: [
      'sign a stance on a commit or a file, or check its reviews',
      () => import('./commands/provenance/review.js'),
    ],
    transcript: [
      "check, sign and verify an agent's record",
      () => import('./commands/provenance/transcript.js'),
    ],
    statement: [
      'sign a statement of how a file was built',
      () => import('./commands/provenance/statement.js'),
    ],
    appraise: [
      'check where a file came from, against a policy',
      () => import('./commands/provenance/appraise.js'),
    ],
  },
  'On a server': {
    serve: [
      'collect verified messages in a file or in PostgreSQL',
      () => import('./commands/server/serve.js'),
    ],
    verify: ['check a request, and explain a refusal', () => import('./commands/server/verify.js')],
    sanctions: [
      'list or clear what a receiver holds against devices',
      () => import('./commands/server/sanctions.js'),
    ],
  },
  Anywhere: { demo: ['see it all work, on this machine alone', () => import('./commands/demo/demo.js')] },
})
