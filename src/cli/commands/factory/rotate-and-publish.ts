// `saip rotate` where the zone's secret may be at hand. The bundles for devices have the plain one.

import { lookUpPublished, publish } from '../../../provision/publish.js'
import { command } from '../../args.js'
import { lookUpAt } from '../../flags/resolver.js'
import { readUpdate, UPDATE } from '../../flags/update.js'
import rotate, { ROTATE, runRotate } from '../device/rotate.js'

export default command({
  ...rotate,
  flags: { ...ROTATE, ...UPDATE },
  async run(values) {
    const update = readUpdate(values)
    return runRotate(
      values,
      update && {
        lookUp:
          values.resolver === undefined ? (name) => lookUpPublished(name, update) : lookUpAt(values.resolver),
        async publish({ id, name, record }, how) {
          await publish([{ id, name, txt: record }], {
            ...update,
            onlyExisting: true,
            beside: how === 'beside',
            replace: how === 'alone',
          })
        },
      },
    )
  },
})
