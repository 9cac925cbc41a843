import { type NetworkOptions, proxyFor } from './options.js'
import type { Fetcher } from './routed-fetch.js'

/** The runtime's own `fetch`, unless the options ask for what it cannot do. Bad options throw now. */
export const fetcherFor = async (options: NetworkOptions): Promise<Fetcher> => {
  if (!options.proxy && !options.tls) return { fetch: (url, init) => fetch(url, init), close() {} }
  if (options.proxy !== 'env') proxyFor(options, { scheme: 'https', host: '', port: 0 })
  return (await import('./routed-fetch.js')).routedFetch(options)
}
