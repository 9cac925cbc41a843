// Elements, numbers and times. Every string becomes a text node, and never markup.

export const element = (tag, className, ...children) => {
  const node = document.createElement(tag)
  if (className) node.className = className
  node.append(...children.filter(Boolean))
  return node
}

/** Our own sentences, in which backticks mark what is typed. */
export const withCode = (text) => text.split('`').map((part, i) => (i % 2 ? element('code', '', part) : part))

/** `key` lets it stay open, and keep the focus, when the page is drawn again. */
export const disclosure = (key, summary, ...content) => {
  const details = element('details', '', element('summary', '', ...summary), ...content)
  details.dataset.key = key
  return details
}

export const showCount = (count) => count.toLocaleString('en')

const UNITS = [
  ['years', 365.25 * 86400],
  ['days', 86400],
  ['h', 3600],
  ['min', 60],
]

export const showDuration = (seconds) => {
  const [unit, size] = UNITS.find(([, size]) => seconds >= 2 * size) ?? ['s', 1]
  return `${showCount(Math.round(seconds / size))} ${unit}`
}

export const showDate = (seconds) =>
  new Date(1000 * seconds).toLocaleString(undefined, { dateStyle: 'medium', timeStyle: 'long' })

/** `now` is the collector's time, since the browser's clock may be wrong too. */
export const ago = (seconds, now) => {
  const time = element('time', '', now - seconds < 2 ? 'just now' : `${showDuration(now - seconds)} ago`)
  time.title = showDate(seconds)
  return time
}

/** Times are whole seconds, so one second apart is no skew. */
export const showSkew = (skew) =>
  Math.abs(skew) < 2 ? 'on time' : `${showDuration(Math.abs(skew))} ${skew < 0 ? 'behind' : 'ahead'}`
