// The page's files, and the one route from which it reads.

import type { IncomingMessage, ServerResponse } from 'node:http'
import { isSaipError } from '../../system/errors.js'
import { packageFile } from '../../system/package-file.js'
import { answer } from '../listen.js'
import { readQuery } from './query.js'

const DATA = '/fleet/data'
/** Each goes through every device, on the thread that also takes their requests. */
const MAX_QUERIES_AT_ONCE = 8

const FILES = new Map<string, [file: string, type: string]>([
  ['/', ['index.html', 'text/html']],
  ['/fleet/page.css', ['page.css', 'text/css']],
  ['/fleet/icon.svg', ['icon.svg', 'image/svg+xml']],
  ...['page.js', 'chart.js', 'rows.js', 'text.js'].map((file): [string, [string, string]] => [
    `/fleet/${file}`,
    [file, 'text/javascript'],
  ]),
])

const HEADERS = {
  // With trusted types and no policy, the browser refuses to make markup of any text.
  'Content-Security-Policy':
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'",
  'Cross-Origin-Resource-Policy': 'same-origin',
  'X-Content-Type-Options': 'nosniff',
  'Referrer-Policy': 'no-referrer',
  'Cache-Control': 'no-store',
}

export interface FleetRoutes {
  serves(request: IncomingMessage): boolean
  answer(request: IncomingMessage, response: ServerResponse): Promise<void>
}

const pathOf = ({ url = '' }: IncomingMessage): string => url.split('?')[0] as string

export const fleetRoutes = (
  isOwnHost: (request: IncomingMessage) => boolean,
  report: (query: ReturnType<typeof readQuery>) => Promise<object>,
): FleetRoutes => {
  let queries = 0

  const answerData = async ({ url = '' }: IncomingMessage, response: ServerResponse): Promise<void> => {
    if (queries >= MAX_QUERIES_AT_ONCE)
      return answer(response, 503, { error: 'Too many pages are loading; try again' })
    queries++
    try {
      answer(response, 200, await report(readQuery(new URLSearchParams(url.slice(DATA.length)))))
    } catch (error) {
      if (!isSaipError(error)) throw error
      answer(response, 400, { error: error.message })
    } finally {
      queries--
    }
  }

  return {
    serves: (request) => pathOf(request) === DATA || FILES.has(pathOf(request)),
    async answer(request, response) {
      for (const [name, value] of Object.entries(HEADERS)) response.setHeader(name, value)
      if (!isOwnHost(request))
        return answer(response, 403, {
          error: 'The fleet page does not answer to this host name. Add it with --admin-host',
        })
      if (request.method !== 'GET' && request.method !== 'HEAD')
        return answer(response.setHeader('Allow', 'GET, HEAD'), 405, { error: 'The fleet page is read-only' })
      const [file, type] = FILES.get(pathOf(request)) ?? []
      if (!file) return answerData(request, response)
      response
        .setHeader('Content-Type', `${type}; charset=utf-8`)
        .end(packageFile(`dist/collector/fleet/page/${file}`))
    },
  }
}
