import { readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { root } from '../support/basics.js'
import { espruinoTraps } from '../support/espruino-traps.js'

test('the signing part of the core keeps to what Espruino runs', () => {
  const dir = join(root, 'dist/core/signing')
  const files = readdirSync(dir).filter((file) => file.endsWith('.js'))
  assert.ok(files.includes('plan.js'))
  for (const file of files) assert.equal(espruinoTraps(readFileSync(join(dir, file), 'utf8')), [], file)
})

test('the check finds each trap', () => {
  const samples = {
    BigInt: ['x = 1n', 'BigInt(1)'],
    async: ['async function f() {}'],
    generator: ['function* f() {}'],
    destructuring: ['var { a } = b', 'var [a] = b'],
    spread: ['f(...a)', 'x = { ...a }', 'x = (...a) => a'],
    'default parameter': ['function f(a = 1) {}'],
    'computed key': ['x = { [a]: 1 }'],
    '?.': ['a?.b'],
    '**': ['a ** 2', 'a **= 2'],
    label: ['a: for (;;) break a'],
    'extends Error': ['class A extends Error {}'],
    'class field': ['class A { b = [] }'],
    hoisting: [
      'f(); function f() {}',
      'function g() { a = 1; var a }',
      'function g() { return f; function f() {} }',
    ],
    'regular expression': ['/a{2}/', '/a?/', '/(?:a)/', '/(ab)+/', '/(?=a)/', '/[/]/', 'new RegExp(a)'],
    'closure over a loop variable': ['for (let i = 0; ; ) f(() => i)'],
    'Uint8Array.slice': ['new Uint8Array(2).slice(1)', 'var a = E.toUint8Array(b); a.slice(1)'],
    includes: ['a.includes(b)'],
    'Date.now': ['ts = Date.now() / 1000'],
  }
  for (const name of ['Map', 'Set', 'Symbol', 'TextEncoder', 'RangeError', 'btoa', 'encodeURIComponent'])
    samples[name] = [`${name}()`]
  for (const name of [
    'Math.imul',
    'Array.from',
    'Uint8Array.from',
    'Object.freeze',
    'Number.isInteger',
    'arguments.length',
  ])
    samples[name] = [name]
  for (const [trap, codes] of Object.entries(samples)) {
    for (const code of codes)
      assert.equal(
        espruinoTraps(code).map((found) => found.trap),
        [trap],
        code,
      )
  }
})

test('the check passes what only looks like a trap', () => {
  const code =
    'var f = function () { return g() }; var g = (a) => a.Map + { Set: /[?{]\\?/ }; Math.floor(Date.now() / 1000)'
  assert.equal(espruinoTraps(code), [])
})

test.run()
