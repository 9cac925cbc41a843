import { FileStore } from './file.js'
import type { MessageStore, StoreOptions } from './store.js'

export const isDatabaseUrl = (out: string): boolean => /^postgres(ql)?:\/\//i.test(out)

/** `--out`, fit for a log. */
export const showOut = (out: string): string => out

export const openStore = (options: StoreOptions): Promise<MessageStore> => FileStore.open(options)
