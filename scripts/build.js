// Compiles src/ into dist/, and bundles each target into dist/targets/.
import { chmodSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { bundle } from './bundle.js'
import { root, runQuietly } from './run.js'

rmSync(join(root, 'dist'), { recursive: true, force: true })
for (const target of ['espruino', 'linux-gateway', 'raspberry-pi']) {
  await bundle((await import(`../targets/${target}/rollup.config.js`)).default)
}
// Last, since scripts/ready.js takes the command's file as the sign of a finished build.
runQuietly(process.execPath, ['node_modules/typescript/bin/tsc', '--noEmitOnError'])
chmodSync(join(root, 'dist/cli/main.js'), 0o755)
