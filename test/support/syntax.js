import { parseAst } from 'rollup/parseAst'

const childrenOf = (node) =>
  Object.values(node)
    .flat()
    .filter((value) => typeof value?.type === 'string')

/** Every node of a program, each with `parent` set. */
export const nodesOf = (code) => {
  const visit = (node, parent) => {
    const children = childrenOf(node)
    Object.defineProperty(node, 'parent', { value: parent, configurable: true })
    return [node, ...children.flatMap((child) => visit(child, node))]
  }
  return visit(parseAst(code))
}
