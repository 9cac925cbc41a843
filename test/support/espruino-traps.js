// Finds what Espruino 2v29 lacks or gets silently wrong. docs/architecture.md lists the same.
import { nodesOf } from './syntax.js'

const MISSING_GLOBALS = ['BigInt', 'Map', 'Set', 'Symbol', 'TextEncoder', 'RangeError']
const ASCII_ONLY_GLOBALS = ['btoa', 'encodeURIComponent']
const BAD_MEMBERS = [
  'Math.imul',
  'Array.from',
  'Uint8Array.from',
  'Object.freeze',
  'Number.isInteger',
  'arguments.length',
]

const BAD_NODES = {
  AwaitExpression: 'await',
  ObjectPattern: 'destructuring',
  ArrayPattern: 'destructuring',
  SpreadElement: 'spread',
  RestElement: 'spread',
  AssignmentPattern: 'default parameter',
  ChainExpression: '?.',
  LabeledStatement: 'label',
  PropertyDefinition: 'class field',
}

const isFunction = (node) => node.type.includes('Function')

const ancestorsOf = (node) => (node.parent ? [node.parent, ...ancestorsOf(node.parent)] : [])

const scopeOf = (node) => ancestorsOf(node).find((above) => isFunction(above) || !above.parent)

const isReference = (node) =>
  node.type === 'Identifier' &&
  (node.parent.computed ||
    (node.parent.property !== node && (node.parent.key !== node || node.parent.shorthand)))

const memberName = (node) =>
  node?.type === 'MemberExpression' ? `${node.object.name}.${node.property.name ?? node.property.value}` : ''

const regexTrap = (pattern) => {
  const bare = pattern.replace(/\\./g, 'x').replace(/\[[^\]]*\]/g, 'x')
  const slashInClass = pattern.replace(/\\./g, 'x').includes('/')
  return (slashInClass || /[{?]|\)[*+]/.test(bare)) && 'regular expression'
}

/** Espruino has no types to go by, so `slice` is allowed only where this can see no typed array. */
const slicesBytes = (node, nodes) => {
  if (node.type !== 'MemberExpression' || node.property.name !== 'slice') return false
  const makesBytes = (value) => /Uint8Array/.test(value?.callee?.name ?? memberName(value?.callee))
  return (
    makesBytes(node.object) ||
    nodes.some(
      (other) =>
        node.object.name &&
        (other.id ?? other.left)?.name === node.object.name &&
        makesBytes(other.init ?? other.right) &&
        ancestorsOf(node).includes(scopeOf(other)),
    )
  )
}

/** A name used above its declaration in the same function. A use inside an inner function runs later. */
const isHoisted = (node, nodes) => {
  if (node.type !== 'FunctionDeclaration' && node.type !== 'VariableDeclarator') return false
  const scope = scopeOf(node)
  const sameName = nodes.filter(
    (other) => isReference(other) && other.name === node.id.name && other !== node.id,
  )
  const earlier = sameName.filter(
    (other) =>
      other.start < node.start && scopeOf(other.parent.id === other ? other.parent : other) === scope,
  )
  const declares = (other) => other.parent.id === other || scope.params?.includes(other)
  return earlier.length > 0 && !earlier.some(declares)
}

const closesOverLoop = (node) =>
  isFunction(node) &&
  ancestorsOf(node).some((above) => /let|const/.test((above.init ?? above.left)?.kind ?? ''))

const trapAt = (node, nodes) =>
  BAD_NODES[node.type] ||
  (node.async && 'async') ||
  (node.generator && 'generator') ||
  (node.bigint && 'BigInt') ||
  (node.key && node.computed && 'computed key') ||
  (node.operator?.startsWith('**') && '**') ||
  (node.superClass?.name?.endsWith('Error') && 'extends Error') ||
  (node.regex && regexTrap(node.regex.pattern)) ||
  (node.callee?.name === 'RegExp' && 'regular expression') ||
  (isReference(node) && [...MISSING_GLOBALS, ...ASCII_ONLY_GLOBALS].includes(node.name) && node.name) ||
  (BAD_MEMBERS.includes(memberName(node)) && memberName(node)) ||
  (memberName(node.callee) === 'Date.now' && 'Date.now') ||
  (node.property?.name === 'includes' && 'includes') ||
  (slicesBytes(node, nodes) && 'Uint8Array.slice') ||
  (isHoisted(node, nodes) && 'hoisting') ||
  (closesOverLoop(node) && 'closure over a loop variable')

/** `Date.now()` is fractional there, so it passes only on its way into `Math.floor`. */
const isFloored = (node) => ancestorsOf(node).some((above) => memberName(above.callee) === 'Math.floor')

export const espruinoTraps = (code) => {
  const nodes = nodesOf(code)
  return nodes.flatMap((node) => {
    const trap = trapAt(node, nodes)
    return trap && !(trap === 'Date.now' && isFloored(node))
      ? [{ trap, at: code.slice(node.start, node.start + 60) }]
      : []
  })
}
