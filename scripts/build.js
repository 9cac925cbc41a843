// Compiles src/ into dist/.
import { chmodSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { root, runQuietly } from './run.js'

rmSync(join(root, 'dist'), { recursive: true, force: true })
runQuietly(process.execPath, ['node_modules/typescript/bin/tsc', '--noEmitOnError'])
chmodSync(join(root, 'dist/cli/main.js'), 0o755)
