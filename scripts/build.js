// Compiles src/ into dist/, and bundles each target and the command.
import { chmodSync, cpSync, rmSync } from 'node:fs'
import { join } from 'node:path'
import { bundle, typescript } from './bundle.js'
import { root, runQuietly } from './run.js'

rmSync(join(root, 'dist'), { recursive: true, force: true })
runQuietly(process.execPath, ['node_modules/typescript/bin/tsc', '--noEmitOnError'])
cpSync(join(root, 'src/collector/fleet/page'), join(root, 'dist/collector/fleet/page'), { recursive: true })
for (const target of ['espruino', 'linux-gateway', 'raspberry-pi']) {
  const { default: configs } = await import(`../targets/${target}/rollup.config.js`)
  for (const config of [configs].flat()) await bundle(config)
}

// The command is CommonJS, with all that `saip sign` needs in one file, since loading many ES modules would double its start.
// It comes last, since scripts/ready.js takes it as the sign of a finished build.
await bundle({
  input: join(root, 'src/cli/main.ts'),
  plugins: [typescript()],
  external: /^[^./]/,
  output: {
    dir: join(root, 'dist/bin'),
    entryFileNames: 'saip.cjs',
    chunkFileNames: '[name].cjs',
    format: 'cjs',
    manualChunks: { sign: [join(root, 'src/cli/commands/device/sign.ts')] },
  },
})
chmodSync(join(root, 'dist/bin/saip.cjs'), 0o755)
