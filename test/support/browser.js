import { execFileSync } from 'node:child_process'
import { chromium } from 'playwright-core'

/** Headless Chromium from PATH, or from $CHROMIUM, that makes no connection of its own. */
export const startBrowser = () =>
  chromium.launch({
    executablePath:
      process.env.CHROMIUM ?? execFileSync('sh', ['-c', 'command -v chromium'], { encoding: 'utf8' }).trim(),
    args: [
      '--disable-gpu',
      '--disable-quic',
      '--no-first-run',
      '--disable-background-networking',
      '--disable-component-update',
      '--disable-sync',
    ],
  })
