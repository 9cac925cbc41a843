// Each script is atomic, and names only keys with one hash tag, `{id}`, so that Redis Cluster can run it.
// A full Redis refuses a script only if its first write could take memory, so that write comes first.

/** KEYS: nonces, standing, window. ARGV: nonce, its last second, now, the most nonces, the window's life or 0. */
export const ADMIT = `
local standing = redis.call('GET', KEYS[2]) or ''
if redis.call('ZSCORE', KEYS[1], ARGV[1]) then return {0, 0, standing} end
if redis.call('ZCOUNT', KEYS[1], ARGV[3], '+inf') >= tonumber(ARGV[4]) then return {-1, 0, standing} end
local function keep(key, seconds)
  if redis.call('TTL', key) < seconds then redis.call('EXPIRE', key, seconds) end
end
redis.call('ZADD', KEYS[1], ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', '(' .. ARGV[3])
keep(KEYS[1], ARGV[2] - ARGV[3] + 1)
if ARGV[5] == '0' then return {1, 0, standing} end
local count = redis.call('INCR', KEYS[3])
keep(KEYS[3], tonumber(ARGV[5]))
return {1, count, standing}`

/** KEYS: standing. ARGV: the expected one or '', the next, its life or 0 for ever. */
export const SWAP = `
local current = redis.call('GET', KEYS[1]) or ''
if current == ARGV[1] then
  if ARGV[3] == '0' then redis.call('SET', KEYS[1], ARGV[2]) else redis.call('SET', KEYS[1], ARGV[2], 'EX', ARGV[3]) end
end
return current`

/** KEYS: messages, lease, digests. ARGV: message, the lease's life, its holder, the body's digest or ''. */
export const CLAIM = `
if redis.call('ZSCORE', KEYS[1], ARGV[1]) then
  if ARGV[4] == '' then return 'stored' end
  local digest = redis.call('HGET', KEYS[3], ARGV[1])
  if digest then return digest == ARGV[4] and 'stored' or 'conflict' end
end
if (redis.call('GET', KEYS[2]) or ARGV[3]) ~= ARGV[3] then return 'busy' end
redis.call('SET', KEYS[2], ARGV[3], 'EX', ARGV[2])
return 'ours'`

/** KEYS: messages, lease, digests. ARGV: message or '' if it was not stored, how many to keep, their life, its digest or ''. */
export const FINISH = `
if ARGV[1] ~= '' then
  local last = redis.call('ZRANGE', KEYS[1], -1, -1, 'WITHSCORES')[2] or 0
  redis.call('ZADD', KEYS[1], 'NX', last + 1, ARGV[1])
  if ARGV[4] ~= '' then redis.call('HSETNX', KEYS[3], ARGV[1], ARGV[4]) end
  for _, old in ipairs(redis.call('ZRANGE', KEYS[1], 0, -1 - ARGV[2])) do redis.call('HDEL', KEYS[3], old) end
  redis.call('ZREMRANGEBYRANK', KEYS[1], 0, -1 - ARGV[2])
  redis.call('EXPIRE', KEYS[1], ARGV[3])
  redis.call('EXPIRE', KEYS[3], ARGV[3])
end
return redis.call('DEL', KEYS[2])`
