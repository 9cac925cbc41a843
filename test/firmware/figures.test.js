import { execFileSync } from 'node:child_process'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { librarySources, STRICT } from '../../scripts/glue.js'
import { measureAgent } from '../support/c-figures.js'

test('on a Cortex-M4 it keeps within its instructions, stack and flash, and has no writable globals', async () => {
  const { calls, sizes, writable } = await measureAgent()
  const figures = JSON.stringify({ calls, sizes })
  assert.ok(calls['a direct frame'].instructions <= 400_000, figures)
  assert.ok(calls['checking a receipt'].instructions <= 1_300_000, figures)
  for (const { stack } of Object.values(calls)) assert.ok(stack > 500 && stack <= 3000, figures)
  assert.ok(sizes['the agent with its outbox'].flash <= 20_000, figures)
  assert.is(writable, 0)
})

test('it compiles with no warning as C++, and where an int has 16 bits', () => {
  const check = ['-fsyntax-only', ...librarySources()]
  for (const [compiler, ...flags] of [
    ['arm-none-eabi-g++', '-x', 'c++', '-ffreestanding', '-Wall', '-Wextra', '-Werror'],
    ['avr-gcc', '-mmcu=atmega2560', ...STRICT],
  ])
    assert.is(`${execFileSync(compiler, [...flags, ...check])}`, '')
})

test.run()
