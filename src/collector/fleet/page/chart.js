// Requests over time, as stacked bars.

import { element, showCount, showDate } from './text.js'

/** From the bottom up. Refusals stand on the axis, where a few are easiest to see. */
const KINDS = { refused: 'refused', unproven: 'refused, unproven', accepted: 'accepted' }
const MARGIN = { left: 44, top: 22, bottom: 22 }
const LABEL_WIDTH = 70

const shape = (tag, attributes, ...children) => {
  const node = document.createElementNS('http://www.w3.org/2000/svg', tag)
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value)
  node.append(...children)
  return node
}

/** A round number whose half is whole too. */
const roundUp = (count) => {
  const power = 10 ** Math.floor(Math.log10(Math.max(count, 1)))
  return [2, 4, 6, 8, 10].map((factor) => factor * power).find((top) => top >= count)
}

const showTick = (seconds, step) =>
  new Date(1000 * seconds).toLocaleString(
    undefined,
    step > 3600 ? { weekday: 'short', hour: 'numeric' } : { timeStyle: 'short' },
  )

export const drawChart = (svg, { from, step, bars }) => {
  const { width, height } = svg.getBoundingClientRect()
  const top = roundUp(Math.max(...bars.map((bar) => bar.accepted + bar.refused + bar.unproven)))
  const [floor, slot] = [height - MARGIN.bottom, Math.max(0, width - MARGIN.left) / bars.length]
  const heightOf = (count) => (count / top) * (floor - MARGIN.top)
  const leftOf = (index) => MARGIN.left + index * slot

  const grid = [0, top / 2, top].flatMap((count) => {
    const y = floor - heightOf(count)
    const label = count.toLocaleString('en', { notation: 'compact' })
    return [
      shape('line', { x1: MARGIN.left, x2: width, y1: y, y2: y }),
      shape('text', { x: MARGIN.left - 8, y: y + 4, 'text-anchor': 'end' }, label),
    ]
  })

  const every = [12, 24, 48].find((count) => count * slot > LABEL_WIDTH) ?? bars.length
  const ticks = bars.flatMap((_, i) =>
    i % every ? [] : shape('text', { x: leftOf(i), y: height - 5 }, showTick(from + i * step, step)),
  )

  const columns = bars.map((bar, i) => {
    const counts = Object.entries(KINDS).map(([kind, name]) => `${showCount(bar[kind])} ${name}`)
    const column = shape('g', {}, shape('title', {}, [showDate(from + i * step), ...counts].join('\n')))
    let y = floor
    for (const kind of Object.keys(KINDS).filter((kind) => bar[kind])) {
      const tall = Math.max(1.5, heightOf(bar[kind]))
      y -= tall
      column.append(shape('rect', { class: kind, x: leftOf(i), y, width: 0.8 * slot, height: tall }))
    }
    return column
  })

  const unit = shape(
    'text',
    { x: MARGIN.left, y: 12 },
    step === 60 ? 'each minute' : `each ${step / 60} minutes`,
  )
  svg.replaceChildren(...grid, ...ticks, unit, ...columns)
}

export const legendOf = ({ bars }) =>
  ['accepted', 'refused', 'unproven'].map((kind) => {
    const total = bars.reduce((sum, bar) => sum + bar[kind], 0)
    return element('span', `key ${kind}`, element('b', '', showCount(total)), ` ${KINDS[kind]}`)
  })
