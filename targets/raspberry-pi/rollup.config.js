import { nodeTarget } from '../../scripts/bundle.js'

export default nodeTarget('raspberry-pi', ['temperature.cjs', 'saip-temperature.service'], {
  './sodium.js': 'no-sodium.ts',
})
