// Loaded only for an agent that is given receiver keys.

import { type BackendChoice, chooseBackend } from '../crypto/choose.js'
import { hashText } from '../crypto/hash.js'
import { type ReceiptCheck, receiptChecker } from '../crypto/receiver-keys.js'
import type { ReceiverOptions } from './receipted-agent.js'

export { receiptedAgent } from './receipted-agent.js'
export { receiptedFetch } from './receipted-fetch.js'

export const checkFor = async ({
  receivers = [],
  backend,
}: ReceiverOptions & { backend?: BackendChoice }): Promise<ReceiptCheck> =>
  receiptChecker(receivers, await chooseBackend(backend), hashText)
