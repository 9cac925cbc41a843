// A device as a row of the table, and a cause as a line of the overview.

import { ago, disclosure, element, showCount, showDate, showDuration, showSkew, withCode } from './text.js'

const STATES = {
  refused: 'Refused',
  silent: 'Silent',
  warned: 'Warning',
  unheard: 'Not heard here',
  ok: 'OK',
  unproven: 'Never proven',
}

const PENALTIES = {
  none: 'No penalty',
  warning: 'Warned',
  throttle: 'Throttled',
  downgrade: 'Downgraded',
  block: 'Blocked',
  revoke: 'Revoked',
}

const badge = (kind, text) => element('span', `badge ${kind}`, text)
const note = (...children) => element('div', 'quiet', ...children)

/** The label shows on a narrow screen, where there are no columns. */
const cell = (label, ...children) => {
  const td = element('td', '', children.some(Boolean) && element('div', '', ...children))
  td.dataset.label = label
  return td
}

const stateCell = ({ state, silent, unproven }) =>
  cell(
    'State',
    badge(state, STATES[state]),
    silent && state !== 'silent' && note('and silent since'),
    unproven?.isLatest && state !== 'unproven' && note('refused since, unproven'),
  )

const heardCell = ({ heard, interval }, now) =>
  heard
    ? cell(
        'Last heard',
        ago(heard, now),
        note(interval ? `usually every ${showDuration(interval)}` : 'no usual interval yet'),
      )
    : cell('Last heard', note('never'))

const clockCell = ({ heard, skew, overMqtt, unproven }) =>
  cell(
    'Clock',
    heard && element('div', '', showSkew(skew)),
    overMqtt && skew < -1 && note('with its wait at the broker'),
    unproven?.isLatest &&
      unproven.skew !== undefined &&
      element('div', '', `${showSkew(unproven.skew)} `, badge('unproven', 'unproven')),
  )

/** The remedy for what is wrong at present is in view. That for what has passed is one click away. */
const incidentOf = (row, kind, mark, now) => {
  if (!row[kind]) return undefined
  const { at, words, remedy, cause, step, detail, source, isLatest } = row[kind]
  const advice = element('div', 'remedy', ...withCode(remedy))
  const facts = [
    step ? `${cause}. ${step}` : cause,
    detail,
    `${showDate(at)}${source ? `, from ${source}` : ''}`,
  ]
  const summary = [element('span', 'words', words), ' ', mark, ' ', element('span', 'quiet', ago(at, now))]
  return element(
    'div',
    isLatest ? 'incident' : 'incident past',
    disclosure(
      `${row.id} ${kind}`,
      summary,
      element('div', 'facts', ...facts.map((fact) => fact && element('div', '', fact))),
      !isLatest && advice,
    ),
    isLatest && advice,
  )
}

const refusalCell = (row, now) =>
  cell(
    'Last refusal',
    incidentOf(row, 'refusal', undefined, now),
    incidentOf(row, 'unproven', badge('unproven', 'unproven'), now),
    incidentOf(row, 'warning', badge('warned', 'warning'), now),
    row.state === 'silent' &&
      !row.unproven?.isLatest &&
      element('div', 'quiet', 'Nothing has arrived under its id. Check its power and its network.'),
  )

const sanctionCell = ({ sanction }) =>
  cell(
    'Sanction',
    sanction &&
      badge(
        ['none', 'warning'].includes(sanction.penalty) ? 'warned' : 'refused',
        PENALTIES[sanction.penalty],
      ),
    sanction && note(sanction.points === 1 ? '1 point' : `${sanction.points} points`),
  )

export const deviceRow = (row, now) => {
  const id = element('th', '', row.id)
  id.scope = 'row'
  return element(
    'tr',
    '',
    id,
    stateCell(row),
    heardCell(row, now),
    clockCell(row),
    refusalCell(row, now),
    sanctionCell(row),
  )
}

export const causeLine = ({ cause, count, words, remedy }) =>
  disclosure(
    cause,
    [element('b', 'count', showCount(count)), words],
    element('div', 'remedy', element('code', '', cause), ' ', ...withCode(remedy)),
  )
