// A message goes to the URL that it was queued for. It follows the outbox to another only if that one is no
// route, as after a typing mistake. A receiver that is down can refuse every path, so the new one must work too.

import { quote } from '../core/text.js'
import { type Route, withoutQuery } from './queue/message.js'

export interface PresentRoute extends Route {
  /** It is not the outbox's URL. */
  isOwn: boolean
  /** It is an earlier URL of the outbox, which has not been given up. */
  mayFollow: boolean
}

const MAX_GIVEN_UP = 256

export class Router {
  /** The path that has just been refused, while one of its messages tries the outbox's URL. */
  onTrial: string | undefined
  readonly #usual: string
  readonly #onWarning: (message: string) => void
  readonly #givenUp = new Set<string>()

  constructor(usual: string, onWarning: (message: string) => void) {
    this.#usual = usual
    this.#onWarning = onWarning
  }

  /** Where a message goes now. */
  routeOf(parcel: { route: string }): PresentRoute {
    const usual = this.#usual
    const route = JSON.parse(parcel.route) as Route
    const canFollow = !!route.follows && !!usual
    const isGivenUp = route.follows === 'at-once' || route.to === this.onTrial || this.#givenUp.has(route.to)
    const to = canFollow && isGivenUp ? usual : route.to
    return { ...route, to, isOwn: to !== usual, mayFollow: canFollow && to !== usual }
  }

  /** From now on, messages that were queued for this path go straight to the outbox's URL. */
  giveUp(to: string, why: string | undefined): void {
    if (this.#givenUp.size >= MAX_GIVEN_UP) this.#givenUp.clear()
    this.#givenUp.add(to)
    this.#onWarning(
      `Messages that were queued for ${quote(withoutQuery(to))} are refused there (${why}), and now go to ${quote(withoutQuery(this.#usual))}`,
    )
  }
}
