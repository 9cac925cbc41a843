import { nodeTarget } from '../../scripts/bundle.js'

export default nodeTarget('raspberry-pi', ['temperature.cjs', 'saip-temperature.service'], {
  swaps: { './sodium.js': 'no-sodium.ts' },
  external: ['mqtt'],
})
