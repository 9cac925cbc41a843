import { readFile, writeFile } from 'node:fs/promises'
import { Attempts } from '../../../agent/attempts.js'
import { openAgent } from '../../../agent/folder-agent.js'
import { signFrame } from '../../../agent/node.js'
import { checkFor } from '../../../agent/node-receipts.js'
import { auditLogs } from '../../../collector/audit/audit.js'
import { answer, listen } from '../../../collector/listen.js'
import { expandFrame, FRAME_TYPE } from '../../../core/frame.js'
import { nodePlatform } from '../../../crypto/node-platform.js'
import { codeOf } from '../../../system/errors.js'
import { print } from '../../output.js'
import { showStep } from './step.js'

export interface Scene {
  dir: string
  url: string
  log: string
  receiver: Uint8Array
  reading: string
}

/** Resolves with the hash of the frame's receipt. */
const sendFrame = async ({ dir, url, receiver, reading }: Scene): Promise<string> => {
  const agent = await openAgent({ dir, mode: 'direct' })
  const frame = await signFrame(agent, { url, body: reading }).finally(agent.close)
  const { hostname, pathname } = new URL(url)
  const attempts = new Attempts(await checkFor({ receivers: receiver }))
  attempts.add(expandFrame(frame, hostname, nodePlatform.sha256).header, 'POST', pathname)
  const response = await fetch(url, { method: 'POST', headers: { 'Content-Type': FRAME_TYPE }, body: frame })
  const receipt = new Uint8Array(await response.arrayBuffer())
  showStep(`${reading} in a frame of ${frame.length} bytes`, `${response.status}`, '200')
  attempts.hear(receipt)
  const { answer } = attempts
  showStep(
    `its receipt, of ${receipt.length} bytes`,
    answer ? `signed: ${answer.reason}` : 'not valid',
    'signed: stored',
  )
  return answer?.hash ?? ''
}

const meetPortal = async ({ dir, receiver, reading }: Scene): Promise<void> => {
  const portal = await listen({ address: '127.0.0.1', port: 0 }, {}, (_, response) =>
    answer(response, 200, {}),
  )
  const agent = await openAgent({ dir, receivers: receiver })
  const outcome = await agent.fetch(`${portal.url}/telemetry/submit`, { method: 'POST', body: reading }).then(
    () => 'believed',
    (error) => (codeOf(error) === 'SAIP_NO_RECEIPT' ? 'not believed' : `${error}`),
  )
  await Promise.all([agent.close(), portal.close()])
  showStep("a captive portal's 200, with no receipt", outcome, 'not believed')
}

const cutLog = async ({ log, receiver }: Scene, head: string): Promise<void> => {
  const audit = async (file: string): Promise<string> => {
    const { failed, missingHeads } = await auditLogs({
      files: [file],
      receivers: [receiver],
      heads: [head],
      onFault() {},
    })
    return failed || missingHeads.length ? 'caught' : 'passes'
  }
  await writeFile(`${log}.cut`, (await readFile(log, 'utf8')).replace(/.*\n$/, ''))
  showStep(
    'the log, whole; and with its last line cut',
    `${await audit(log)}; ${await audit(`${log}.cut`)}`,
    'passes; caught',
  )
}

export const showReceipts = async (scene: Scene): Promise<void> => {
  print('4. A small board sends a frame, and believes only a signed receipt:')
  const head = await sendFrame(scene)
  await meetPortal(scene)
  await cutLog(scene, head)
}
