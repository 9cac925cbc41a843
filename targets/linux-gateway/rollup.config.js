import { nodeTarget } from '../../scripts/bundle.js'

export default nodeTarget('linux-gateway', ['forward.cjs', 'saip-forward.service'])
