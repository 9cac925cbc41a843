import { bodyBytes } from '../core/body.js'
import { writeFrame } from '../core/frame.js'
import type { Platform, Sha256 } from '../core/signing/platform.js'
import type { Agent, SignRequest } from './types.js'

export const frameBy = async (
  agent: Pick<Agent, 'sign'>,
  request: SignRequest,
  platform: Platform & { sha256: Sha256 },
): Promise<Uint8Array> => {
  const body = bodyBytes(platform, request.body)
  // `framed` keeps an agent from spending a self-report on a request that has no room for one.
  const framed = { method: 'POST', ...request, body, framed: true }
  return writeFrame((await agent.sign(framed)).SAIP, body, platform.sha256)
}
