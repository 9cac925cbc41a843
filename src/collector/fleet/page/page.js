// Asks the collector for what the address bar says, every few seconds, and shows it.

import { drawChart, legendOf } from './chart.js'
import { causeLine, deviceRow } from './rows.js'
import { element, showCount, showDate, withCode } from './text.js'

const REFRESH_MS = 5000
const TIMEOUT_MS = 10_000
const TYPING_MS = 150

const EMPTY = {
  all: 'No device has been heard yet. Each appears here with its first request.',
  silent: 'No device is silent.',
  refused: 'No known device is being refused.',
  sanctioned: 'No device has a sanction.',
  unproven: 'Nothing has come under an id that was never proven.',
}

const byId = (id) => document.getElementById(id)
const all = (selector, within = document) => [...within.querySelectorAll(selector)]

const query = new URLSearchParams(location.search)
/** Where each page after the first began, up to the one in view. */
let pageStarts = []
let shown
let request
let timer

/** Keeps what the reader has opened, focused or selected. */
const redraw = (container, children) => {
  const selection = getSelection()
  if (
    container.dataset.view === viewKey() &&
    !selection.isCollapsed &&
    container.contains(selection.anchorNode)
  )
    return
  const open = new Set(all('details[open]', container).map(({ dataset }) => dataset.key))
  const focused =
    container.contains(document.activeElement) && document.activeElement.closest('details')?.dataset.key
  container.dataset.view = viewKey()
  container.replaceChildren(...children)
  for (const details of all('details', container)) {
    details.open = open.has(details.dataset.key)
    if (details.dataset.key === focused) details.firstChild.focus({ preventScroll: true })
  }
}

const viewKey = () => `${query}&${new URLSearchParams({ after: pageStarts.at(-1) ?? '' })}`

/** A screen reader speaks a live region at each write, even of the same text. */
const setText = (id, text) => {
  if (byId(id).textContent !== text) byId(id).textContent = text
}

const noticesOf = ({ isSaved, saveProblem, dropped, maxDevices, sanctionsAreCurrent }) =>
  [
    !isSaved && [
      'A restart will empty this list. To keep it, set ',
      element('code', '', '--fleet-file'),
      '.',
    ],
    saveProblem && [`This list is not being saved. ${saveProblem}.`],
    dropped &&
      withCode(
        `The list holds ${showCount(maxDevices)} devices. The longest unheard have made way for others, ${showCount(dropped)} so far. To keep more, raise \`--max-devices\`.`,
      ),
    !sanctionsAreCurrent && [
      'Sanctions could not be read just now, so those below may be out of date or missing.',
    ],
  ]
    .filter(Boolean)
    .map((parts) => element('p', 'notice', ...parts))

const showControls = () => {
  for (const button of all('[data-show]'))
    button.setAttribute('aria-pressed', button.dataset.show === (query.get('show') ?? 'all'))
  for (const { dataset, parentNode } of all('[data-sort]')) {
    const direction = query.has('reverse') ? 'descending' : 'ascending'
    parentNode.ariaSort = dataset.sort === (query.get('sort') ?? 'state') ? direction : null
  }
}

const showDevices = ({ now, rows, counts, matching, before, next }) => {
  for (const { dataset, firstChild } of all('[data-show]'))
    firstChild.textContent = showCount(counts[dataset.show])
  redraw(
    byId('rows'),
    rows.map((row) => deviceRow(row, now)),
  )
  const search = query.get('search')
  byId('empty').hidden = rows.length > 0
  setText('empty', search ? `No id in this view contains “${search}”.` : EMPTY[query.get('show') ?? 'all'])
  setText(
    'shown',
    rows.length
      ? `${showCount(before + 1)}–${showCount(before + rows.length)} of ${showCount(matching)}`
      : '0 devices',
  )
  // A button that is really disabled would drop the keyboard's focus.
  byId('previous').ariaDisabled = !pageStarts.length
  byId('next').ariaDisabled = !next
}

const show = (data) => {
  shown = data
  setText('since', `Knows what it has heard since ${showDate(data.since)}`)
  redraw(byId('notices'), noticesOf(data))
  drawChart(byId('chart'), data.traffic)
  byId('legend').replaceChildren(...legendOf(data.traffic))
  const none = element('p', 'empty', 'None was refused in this period.')
  redraw(byId('causes'), data.causes.length ? data.causes.map(causeLine) : [none])
  showDevices(data)
}

const showFailure = (why) => {
  byId('offline').hidden = !why
  document.body.classList.toggle('offline', !!why)
  setText(
    'offline',
    why ? `${why}. ${shown ? `This is how things stood at ${showDate(shown.now)}. ` : ''}Trying again…` : '',
  )
}

const load = async () => {
  clearTimeout(timer)
  request?.abort()
  const own = new AbortController()
  request = own
  showControls()
  const timeout = setTimeout(() => own.abort(), TIMEOUT_MS)
  const data = await fetch(`fleet/data?${viewKey()}`, { signal: own.signal })
    .then((response) => response.json())
    .catch(() => ({ error: 'The collector does not answer' }))
  clearTimeout(timeout)
  if (request !== own) return
  if (data.rows?.length === 0 && pageStarts.pop()) return load()
  timer = setTimeout(() => document.hidden || load(), REFRESH_MS)
  showFailure(data.error)
  if (!data.error) show(data)
}

/** The view is in the address, so that it can be kept and passed on. */
const change = (values) => {
  for (const [name, value] of Object.entries(values)) {
    if (value) query.set(name, value)
    else query.delete(name)
  }
  history.replaceState(null, '', `?${query}`)
  pageStarts = []
  load()
}

const onClick = (selector, action) => {
  for (const button of all(selector))
    button.addEventListener('click', () => button.ariaDisabled === 'true' || action(button))
}

const turnPage = async (starts) => {
  pageStarts = starts
  await load()
  byId('filters').scrollIntoView({ block: 'nearest' })
}

onClick('[data-show]', ({ dataset }) => change({ show: dataset.show }))
onClick('[data-sort]', ({ dataset, parentNode }) =>
  change({ sort: dataset.sort, reverse: parentNode.ariaSort === 'ascending' && '1' }),
)
onClick(
  '#next',
  () => shown?.next && shown.next !== pageStarts.at(-1) && turnPage([...pageStarts, shown.next]),
)
onClick('#previous', () => turnPage(pageStarts.slice(0, -1)))

let typing
byId('search').value = query.get('search') ?? ''
byId('search').addEventListener('input', ({ target }) => {
  clearTimeout(typing)
  typing = setTimeout(() => change({ search: target.value }), TYPING_MS)
})
byId('range').value = query.get('range') ?? 'hour'
byId('range').addEventListener('change', ({ target }) => change({ range: target.value }))
document.addEventListener('visibilitychange', () => document.hidden || load())
window.addEventListener('resize', () => shown && drawChart(byId('chart'), shown.traffic))

load()
