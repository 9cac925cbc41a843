// Apart from the zone's editor, whose types would make a user install those of dns-packet.

export interface UpdateOptions {
  /** The zone's primary server, as `HOST`, `IP`, `HOST:PORT` or `IP:PORT`. */
  server: string
  /** The text of a BIND key file, or a line like `hmac-sha256:name:secret`. */
  tsig: string
  /** Read the zone, count what would change and check that the key may change it, but change nothing. */
  dryRun?: boolean
  /** How many names one update may change. The default is 500. */
  batchSize?: number
  onProgress?(done: number, total: number, phase: 'reading' | 'updating'): void
  onWarning?(message: string): void
}
