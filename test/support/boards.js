// A board to run the shipped files on: in Duktape, or in the real interpreter that ESPRUINO names.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { createInterface } from 'node:readline'
import { glueSources } from '../../scripts/glue.js'
import { root, tempDir } from './basics.js'
import { output, SAIP, start } from './processes.js'

/** What `saip espruino` writes, by name. */
export const exported = async (...args) => {
  const out = tempDir()
  await output(process.execPath, [SAIP, 'espruino', '--out', out, ...args])
  return Object.fromEntries(readdirSync(out).map((name) => [name, readFileSync(join(out, name))]))
}

/** A script calls `say` with each result, and `attempt` turns an error into its code. */
const HELPERS = `
function say(value) { print('SAID ' + JSON.stringify([value])) }
function attempt(action) { try { return action() } catch (error) { return error.code || '' + error } }
`

const saidIn = (text) => [...text.matchAll(/SAID ([^\r\n]*)/g)].map(([, json]) => JSON.parse(json)[0])

/** What goes in Storage, of those: all but the programs. */
const forStorage = (files) => Object.entries(files).filter(([name]) => !name.endsWith('.js'))

let duktape

const buildDuktape = async () => {
  const program = join(tempDir(), 'duktape')
  const sources = [...glueSources(), join(root, 'test/targets/espruino/duktape.c')]
  await output('gcc', [
    '-O1',
    '-fsanitize=address',
    ...sources,
    '-Wl,--wrap=saip_draw',
    '-lduktape',
    '-lm',
    '-o',
    program,
  ])
  return program
}

/** In `boot`, `answer` gives what `readLine()` gets after the script has printed a frame's line. */
export const duktapeBoard = async (files) => {
  duktape ??= buildDuktape()
  const file = join(tempDir(), 'script.js')
  const shim = ['shim', 'shim-flash']
    .map((name) => readFileSync(join(root, `test/targets/espruino/${name}.js`)))
    .join('')
  let stored = Object.fromEntries(
    forStorage(files).map(([name, data]) => [name, Buffer.from(data).toString('latin1')]),
  )
  return {
    async boot(script, answer) {
      const loading = `FILES = ${JSON.stringify(stored)}; loadFlash();`
      writeFileSync(file, `${shim};${loading}${HELPERS}${script};saveFlash(); say(FILES)`)
      const { child, ended } = start(await duktape, [file])
      createInterface(child.stdout).on('line', async (line) => {
        if (line.startsWith('SAIP>')) child.stdin.write(`${((await answer(line)) ?? '').trim()}\n`)
      })
      const { status, stdout, stderr } = await ended
      if (status !== 0) throw new Error(`Duktape failed:\n${stderr}`)
      const said = saidIn(stdout)
      stored = said.pop()
      return said
    },
  }
}

/** Runs a script until it calls `end()`. Espruino needs its stdin kept open, and exits 0 after an error. */
const startEspruino = (cwd, script, env) => {
  writeFileSync(join(cwd, 'script.js'), `${HELPERS}function end() { print('THE END'); quit() }\n${script}`)
  return start('sh', ['-c', `exec ${process.env.ESPRUINO} script.js`], { cwd, env, timeout: 200_000 })
}

const runEspruino = async (cwd, script, env) => {
  const { stdout, stderr } = await startEspruino(cwd, script, env).ended
  if (!stdout.includes('THE END') || /Uncaught/.test(stdout))
    throw new Error(`Espruino failed:\n${stdout}${stderr}`)
  return saidIn(stdout)
}

/** Its Storage is a file in the working folder, and so outlasts a boot. */
export const espruinoBoard = async (files) => {
  const cwd = tempDir()
  const writes = forStorage(files).flatMap(([name, data]) => {
    const bytes = Buffer.from(data)
    return Array.from({ length: Math.ceil(bytes.length / 384) }, (_, i) => {
      const part = bytes.toString('base64', 384 * i, 384 * (i + 1))
      return `require('Storage').write('${name}', atob('${part}'), ${384 * i}, ${bytes.length});`
    })
  })
  // In parts, since the interpreter holds a whole script in its few variables.
  while (writes.length) await runEspruino(cwd, `${writes.splice(0, 16).join('\n')} end()`)
  return {
    cwd,
    boot: (script) => runEspruino(cwd, `${script};end()`),
    start: (script) => startEspruino(cwd, script),
    run: (script, env) => runEspruino(cwd, script, env),
  }
}
