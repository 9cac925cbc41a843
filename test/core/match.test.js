import fc from 'fast-check'
import { checkPath, pathRules } from 'saip-agent'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { SEED } from '../support/basics.js'

const inScope = (pattern, path) => !checkPath(pathRules({ scope: [pattern] }), path)
const excluded = (pattern, path) => !!checkPath(pathRules({ exclude: [pattern] }), path)

test('a scope agrees with a backtracking regular expression', () => {
  const text = (...units) => fc.string({ unit: fc.constantFrom(...units), maxLength: 8 })
  const collapse = (path) => path.replace(/\/+/g, '/')
  fc.assert(
    fc.property(text('a', 'b', '/', '*'), text('a', 'b', '/'), (pattern, path) => {
      const expected = new RegExp(`^${collapse(`/${pattern}`).replaceAll('*', '.*')}$`).test(
        collapse(`/${path}`),
      )
      assert.is(inScope(`/${pattern}`, `/${path}`), expected)
    }),
    { seed: SEED, numRuns: 20_000 },
  )
})

test('a pattern that would take a backtracking matcher for ever', () => {
  assert.not(inScope(`/${'*a'.repeat(2000)}b`, `/${'a'.repeat(8000)}`))
  assert.ok(inScope(`/${'*a'.repeat(2000)}`, `/${'a'.repeat(8000)}`))
})

test('the two ends of a pattern cannot share a character', () => {
  assert.not(inScope('/ab*ba', '/aba'))
  assert.ok(inScope('/ab*ba', '/abba'))
})

test('escapes are decoded once, after the query is cut', () => {
  assert.ok(inScope('/a%2Fb', '/a/b') && inScope('/%c3%a9', '/%C3%A9') && inScope('/100%', '/100%25'))
  assert.not(inScope('/a', '/%2561') || inScope('/a', '/a%3Fb'))
  assert.ok(inScope('/a', '/a?../..\\'))
})

test('no spelling of an excluded path slips past', () => {
  for (const path of [
    '//admin',
    '/%41dmin',
    '/admin%2Fx',
    '/admin%3Bx',
    '/;x/admin',
    '/a/%2E%2e',
    '/a%5Cb',
    '/.',
  ]) {
    assert.ok(excluded('/admin', path), path)
  }
  assert.ok(excluded('/admin/*', '/admin/;x') && !excluded('/admin/*', '/admin'))
  assert.ok(excluded('/', '/x') && excluded('/a/*/c', '/a/b;v=1/c/d') && excluded('/A*', '/ab'))
  assert.not(excluded('/admin', '/x/admin') || excluded('/admin', '/...') || excluded('/%C0', '/%E0'))
})

test('no scope allows all, and an empty one allows nothing', () => {
  assert.is(checkPath(pathRules({ exclude: [] }), '/a/../b'), undefined)
  assert.is(checkPath(pathRules({ scope: [] }), '/'), 'scope-exceeded')
})

test.run()
