import type { Store } from '../../verify/state/state.js'
import type { MessageStore } from './store.js'

/** One process's state, with its sanctions kept beside the messages. Redis keeps its own. */
export const lastingState = async (state: Store, _store: MessageStore): Promise<Store> => state
