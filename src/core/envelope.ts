import { toBinary } from './bytes.js'

/** Room for the longest header and a self-report. */
const MAX_HEAD = 16384

/** What comes before the payload in an MQTT envelope. */
export const writeEnvelope = (headers: Record<string, string>): string =>
  `${Object.entries(headers)
    .map(([name, value]) => `${name}: ${value}\r\n`)
    .join('')}\r\n`

/** Nothing if the bytes are no envelope. One that starts like one and is broken has an empty, and so malformed, header. */
export const readEnvelope = (
  bytes: Uint8Array,
): { headers: Record<string, string[]>; payload: Uint8Array } | undefined => {
  if (toBinary(bytes.subarray(0, 5)) !== 'SAIP:') return undefined
  let end = 0
  for (let lines = 0; lines < 3 && bytes[end] !== 13; lines++)
    end = bytes.subarray(0, MAX_HEAD).indexOf(10, end) + 1 || MAX_HEAD
  const head = toBinary(bytes.subarray(0, end + 2))
  const [, saip, report] = /^SAIP:([^\r\n]*)\r\n(?:SAIP-Self-Report:([^\r\n]*)\r\n)?\r\n$/.exec(head) ?? []
  if (saip === undefined) return { headers: { saip: [''] }, payload: bytes }
  return {
    headers: { saip: [saip.trimStart()], ...(report && { 'saip-self-report': [report.trimStart()] }) },
    payload: bytes.subarray(end + 2),
  }
}
