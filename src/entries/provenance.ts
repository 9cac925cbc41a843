/// <reference types="node" preserve="true" />
export * from '../provenance/appraise/public.js'
export * from '../provenance/build/public.js'
export * from '../provenance/commits/public.js'
export * from '../provenance/handles/public.js'
export * from '../provenance/reviews/public.js'
export * from '../provenance/transcript/public.js'
