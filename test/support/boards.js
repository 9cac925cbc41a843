// A board to run the shipped files on: in Duktape, or in the real interpreter that ESPRUINO names.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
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

const saidIn = (text) => [...text.matchAll(/SAID (.*)/g)].map(([, json]) => JSON.parse(json)[0])

let duktape

export const duktapeBoard = async (files) => {
  if (!duktape) {
    const program = join(tempDir(), 'duktape')
    const sources = [...glueSources(), join(root, 'test/targets/espruino/duktape.c')]
    duktape = output('gcc', [
      '-O1',
      '-fsanitize=address',
      ...sources,
      '-lduktape',
      '-lm',
      '-o',
      program,
    ]).then(() => program)
  }
  const file = join(tempDir(), 'script.js')
  const shim = readFileSync(join(root, 'test/targets/espruino/shim.js'), 'utf8')
  let stored = Object.fromEntries(
    Object.entries(files).map(([name, data]) => [name, Buffer.from(data).toString('latin1')]),
  )
  return {
    async boot(script) {
      writeFileSync(file, `${shim};FILES = ${JSON.stringify(stored)};${HELPERS}${script};say(FILES)`)
      const said = saidIn(await output(await duktape, [file]))
      stored = said.pop()
      return said
    },
  }
}

/** Runs a script until it calls `end()`. Espruino needs its stdin kept open, and exits 0 after an error. */
const runEspruino = async (cwd, script, env) => {
  writeFileSync(join(cwd, 'script.js'), `${HELPERS}function end() { print('THE END'); quit() }\n${script}`)
  const espruino = start('sh', ['-c', `exec ${process.env.ESPRUINO} script.js`], {
    cwd,
    env,
    timeout: 200_000,
  })
  const { stdout, stderr } = await espruino.ended
  if (!stdout.includes('THE END') || /Uncaught/.test(stdout))
    throw new Error(`Espruino failed:\n${stdout}${stderr}`)
  return saidIn(stdout)
}

/** Its Storage is a file in the working folder, and so outlasts a boot. */
export const espruinoBoard = async (files) => {
  const cwd = tempDir()
  const writes = Object.entries(files).flatMap(([name, data]) => {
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
    run: (script, env) => runEspruino(cwd, script, env),
  }
}
