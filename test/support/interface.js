// What programs can depend on: exports, commands, flags and C declarations, read from the build as a user meets them.
import { readFileSync } from 'node:fs'
import { createRequire } from 'node:module'
import { dirname, join } from 'node:path'
import { root } from './basics.js'
import { output, SAIP } from './processes.js'

const BUNDLES = {
  'linux-gateway': join(root, 'dist/targets/linux-gateway/saip.cjs'),
  'raspberry-pi': join(root, 'dist/targets/raspberry-pi/saip.cjs'),
}

const valuesIn = (module) => Object.entries(module).map(([name, value]) => `${typeof value} ${name}`)

/** The types that a declaration file exports, through `export type *` too. */
const typesIn = (file) => {
  const text = readFileSync(file, 'utf8')
  const declared = text.match(/(?<=^export (interface|type) )\w+/gm) ?? []
  const listed = [...text.matchAll(/^export (type )?\{([^}]*)\}/gm)].flatMap(([, allAreTypes, list]) =>
    list
      .split(',')
      .filter((item) => allAreTypes || /\btype /.test(item))
      .flatMap((item) => item.match(/\w+(?=\s*$)/) ?? []),
  )
  const passedOn = [...text.matchAll(/^export (?:type )?\* from '(.*)\.js'/gm)].flatMap(([, path]) =>
    typesIn(join(dirname(file), `${path}.d.ts`)),
  )
  return [...declared, ...listed, ...passedOn]
}

const exportsOfPackage = async () => {
  const found = {}
  for (const [path, { types }] of Object.entries(
    JSON.parse(readFileSync(join(root, 'package.json'))).exports,
  )) {
    if (!types) continue
    const entry = `saip-agent${path.slice(1)}`
    const typeNames = typesIn(join(root, types)).map((name) => `type ${name}`)
    found[entry] = [...valuesIn(await import(entry)), ...typeNames].sort()
  }
  for (const [name, file] of Object.entries(BUNDLES))
    found[name] = valuesIn(createRequire(import.meta.url)(file)).sort()
  return found
}

/** Each way to write a flag: `--force`, `-H VALUE`, `--header VALUE...`, or `--qos 0` for one of its choices. */
const flagsIn = (help) =>
  [...help.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)(?: (\S+))?/gm)].flatMap(([, short, long, value]) => {
    const forms = [[]]
    if (value?.includes('|')) forms.splice(0, 1, ...value.split('|').map((choice) => [choice]))
    else if (value) forms.splice(0, 1, ['VALUE'], ...(value.endsWith('...') ? [['VALUE...']] : []))
    return [short ?? [], long].flat().flatMap((name) => forms.map((form) => [name, ...form].join(' ')))
  })

const commandsOf = async (program) => {
  const help = (...args) => output(process.execPath, [program, ...args, '--help'])
  const found = {}
  for (const name of (await help()).match(/(?<=^ {2})[a-z]+/gm))
    found[name] = flagsIn((await help(name)).split('\nExample:')[0])
  return found
}

/** The prototypes in a header, each on one line. */
const prototypesIn = (file) =>
  readFileSync(file, 'utf8')
    .replace(/\/\*.*?\*\//gs, '')
    .match(/^\w[\w *]*\([^;{]*\);/gm)
    .map((prototype) => prototype.replace(/\s+/g, ' '))

/** Each public header, by the key under which an interface lists its functions. */
export const C_HEADERS = { c: 'saip_glue.h', cAgent: 'saip.h' }

export const readInterface = async () => {
  const commands = {}
  for (const [name, program] of Object.entries({ saip: SAIP, ...BUNDLES }))
    commands[name] = await commandsOf(program)
  const found = { exports: await exportsOfPackage(), commands }
  for (const [key, header] of Object.entries(C_HEADERS))
    found[key] = prototypesIn(join(root, 'firmware-glue', header))
  return found
}

/** What `released` has and `current` lacks, each with the way to it. */
export const missingFrom = (current, released, path = []) => {
  if (current === undefined) return [path.join(' ')]
  if (Array.isArray(released))
    return released.filter((item) => !current.includes(item)).map((item) => [...path, item].join(' '))
  return Object.keys(released).flatMap((key) => missingFrom(current[key], released[key], [...path, key]))
}
