// What a primary and its workers say to each other, as JSON.

import type { Health } from '../admin.js'
import type { Certificates } from '../certificates.js'
import type { Observation } from '../observation.js'

/** The variable that gives a worker its number, from 1. Its replacement has the same. */
export const WORKER_NUMBER = 'SAIP_WORKER'

/** A worker takes its certificates from the primary, so one that starts while their files are broken has the last good ones. */
export interface Start {
  certificates: Certificates
  /** The same for all, even where the system chose it. */
  port: number
}

export type ToWorker =
  | ({ type: 'start' } & Start)
  | { type: 'renew'; certificates: Certificates }
  | { type: 'read-again' }
  | { type: 'health' }

export type ToPrimary =
  /** It hears messages from here on. */
  | { type: 'hello' }
  | { type: 'ready'; url?: string }
  | { type: 'failed'; code?: string; message: string }
  | { type: 'observed'; observations: Observation[] }
  | { type: 'health'; health: Health }
