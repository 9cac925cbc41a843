import type { BuildAppraisal, BuildOptions } from './types.js'

export const appraiseBuild = async (_options: BuildOptions): Promise<BuildAppraisal> => {
  throw new Error('appraiseBuild is not written yet')
}
