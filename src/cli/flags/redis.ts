import type { StateOptions } from '../../verify/state/memory.js'
import { redisState } from '../../verify/state/redis.js'
import type { State } from '../../verify/state/state.js'
import type { Values } from '../args.js'

export const REDIS = {
  redis: { value: 'URL', help: 'share nonces, rates and sanctions through Redis (default: $SAIP_REDIS)' },
  'redis-cluster': { help: 'that URL is a node of a Redis Cluster' },
  'redis-prefix': { value: 'TEXT', help: 'what its keys start with (default: saip)' },
} as const

export const readRedis = async (
  values: Values<typeof REDIS>,
  options?: StateOptions,
): Promise<State | undefined> => {
  const url = values.redis ?? process.env.SAIP_REDIS
  return url
    ? redisState({ ...options, url, cluster: values['redis-cluster'], prefix: values['redis-prefix'] })
    : undefined
}
