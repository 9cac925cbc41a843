// A program written against a release keeps working: nothing that one offered may go.
import { readFileSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { GLUE, glueSources } from '../../scripts/glue.js'
import { tempDir } from '../support/basics.js'
import { C_HEADERS, missingFrom, readInterface } from '../support/interface.js'
import { run } from '../support/processes.js'
import { checksumsOf, releases } from './folders.js'

const current = await readInterface()

/** Each function is used before it is declared again, so the header must have it, with that type, and it must link. */
const compileAgainst = (prototypes, header = C_HEADERS.c) => {
  const names = prototypes.map((prototype) => /(\w+)\(/.exec(prototype)[1])
  const input = `#include "${header}"
    void (*const used[])(void) = { ${names.map((name) => `(void (*)(void))${name}`)} };
    ${prototypes.join('\n')}
    int main(void) { return 0; }`
  const program = join(tempDir(), 'program')
  return run('gcc', ['-std=c99', '-Werror', '-I', GLUE, ...glueSources(), '-x', 'c', '-', '-o', program], {
    input,
  })
}

/** A release lists only the headers that it had. */
const assertDeclared = async (offered) => {
  for (const [key, header] of Object.entries(C_HEADERS)) {
    if (!offered[key]) continue
    const { status, stderr } = await compileAgainst(offered[key], header)
    assert.is(status, 0, stderr)
  }
}

test('the C functions that the next release would freeze are found in their headers', async () => {
  assert.match(current.cAgent.join(), 'saip_sign_request(')
  await assertDeclared(current)
})

test('there is a release to hold to', () => assert.ok(releases().length))

for (const { name, folder, json } of releases()) {
  const released = json('interface.json')

  test(`${name}: its files are as it wrote them`, () =>
    assert.fixture(checksumsOf(folder), readFileSync(join(folder, 'SHA256SUMS'), 'utf8')))

  test(`${name}: every export and type is still there`, () =>
    assert.equal(missingFrom(current.exports, released.exports), []))

  test(`${name}: every command and flag is still there, in the bundles too`, () =>
    assert.equal(missingFrom(current.commands, released.commands), []))

  test(`${name}: every C function is still declared with its type, and links`, () => assertDeclared(released))
}

test('the checks see an export, a command, a flag or a C function that has gone or changed', async () => {
  const less = structuredClone(current)
  delete less.commands['raspberry-pi'].sign
  less.commands.saip.send = less.commands.saip.send.filter((flag) => flag !== '--qos 0')
  less.exports['saip-agent/node'] = less.exports['saip-agent/node'].filter((name) => name !== 'type Agent')
  assert.equal(missingFrom(less, current), [
    'exports saip-agent/node type Agent',
    'commands saip send --qos 0',
    'commands raspberry-pi sign',
  ])
  assert.match((await compileAgainst(['void saip_gone(void);'])).stderr, /saip_gone.* undeclared/)
  assert.match(
    (await compileAgainst(['int saip_wipe(void *secret, size_t length);'])).stderr,
    /conflicting types/,
  )
})

test.run()
