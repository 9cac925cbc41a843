// The draft's section 12: which files a session changed, and which of their lines each model wrote.

import { posix } from 'node:path'
import { saipError } from '../../../core/signing/error.js'
import { quote } from '../../../core/text.js'
import { isEnvelope } from '../envelope.js'
import { loadInput, nameOf, type TranscriptInput } from '../input.js'
import { badTranscript, MAX_LISTED, MAX_TRANSCRIPT } from '../limits.js'
import { type Contributor, type FileAttribution, requireRecord } from '../record.js'
import type { Item } from '../syntax/item.js'
import { openDocument } from '../syntax/open.js'
import type { FileChange } from './changes.js'
import { changesOf, isEditingTool, isSuccess } from './tools.js'
import { TrackedFile } from './tracked-file.js'

export interface AttributeTranscriptOptions {
  /** The repository's folder where the agent ran. The default is the session's `working-dir`. */
  root?: string
  /** Hears of each edit that is left out, and each file whose lines are not all placed, up to 100 times. */
  onWarning?(message: string): void
}

const MAX_EDITS = 1_000_000
/** Roughly, bytes of files gone through to place edits. */
const MAX_STEPS = 1e9

const tooMany = (): never => {
  throw saipError('SAIP_TOO_LARGE', 'The session has too many edits to follow; split it into sessions')
}

const isOnWindows = (path: string): boolean => /^[a-z]:[\\/]/i.test(path)

/** A Windows path becomes one like `/c:/src`. */
const asPosix = (path: string, isWindows: boolean): string =>
  isWindows ? path.replaceAll('\\', '/').replace(/^[a-z]:/i, (drive) => `/${drive.toLowerCase()}`) : path

/** Nothing for a path that is not below the root. */
const relativePath = (given: string, workingDir: string | undefined, root: string | undefined) => {
  const isWindows = isOnWindows(root ?? '') || isOnWindows(given)
  const [path, from, base] = [given, workingDir ?? '', root ?? ''].map((part) =>
    asPosix(part, isWindows),
  ) as [string, string, string]
  const isKnown = posix.isAbsolute(base) && (posix.isAbsolute(path) || posix.isAbsolute(from))
  const relative = isKnown ? posix.relative(base, posix.resolve(from, path)) : posix.normalize(path)
  return /^(\/|\.\.(\/|$)|\.?$)/.test(relative) ? undefined : relative
}

class Walk {
  readonly #files = new Map<string, TrackedFile>()
  readonly #contributors = new Map<string, Contributor>()
  /** Editing calls that have no result yet. */
  readonly #pending = new Map<string, { input: Item; by: Contributor }>()
  readonly #sessionModel: string
  readonly #workingDir: string | undefined
  readonly #options: AttributeTranscriptOptions
  #model: string
  #edits = 0
  #steps = 0
  #warnings = 0

  constructor(session: Item, options: AttributeTranscriptOptions) {
    this.#sessionModel = session.get('agent-meta', 'model-id')?.text() as string
    this.#model = this.#sessionModel
    this.#workingDir = session.get('environment', 'working-dir')?.text()
    this.#options = options
  }

  take(entry: Item): void {
    const type = entry.get('type')?.text()
    const callId = entry.get('call-id')?.text()
    if (type === 'assistant') this.#model = entry.get('model-id')?.text() ?? this.#sessionModel
    if (callId === undefined) return
    if (type === 'tool-call') this.#takeCall(callId, entry)
    else this.#takeResult(callId, entry)
  }

  finish(): FileAttribution {
    for (const callId of this.#pending.keys()) this.#warnOfNoResult(callId)
    for (const [path, { isPartial }] of this.#files)
      if (isPartial)
        this.#warn(
          `the record does not say where an edit of ${quote(path)} was, so lines are missing from its ranges`,
        )
    return { files: [...this.#files].map(([path, file]) => ({ path, conversations: file.conversations() })) }
  }

  #warn(message: string): void {
    if (this.#warnings++ < MAX_LISTED) this.#options.onWarning?.(message)
  }

  #warnOfNoResult(callId: string): void {
    this.#warn(`the call ${quote(callId)} has no result, so its edit is left out`)
  }

  #takeCall(callId: string, call: Item): void {
    if (this.#pending.delete(callId)) this.#warnOfNoResult(callId)
    if (!isEditingTool(call.get('name')?.text() as string)) return
    if (this.#pending.size >= MAX_EDITS) tooMany()
    const given = (call.get('contributor')?.value() as Contributor) ?? { type: 'ai', model_id: this.#model }
    const name = JSON.stringify([given.type, given.model_id])
    const by = this.#contributors.get(name) ?? given
    this.#contributors.set(name, by)
    this.#pending.set(callId, { input: call.get('input') as Item, by })
  }

  #takeResult(callId: string, result: Item): void {
    const call = this.#pending.get(callId)
    this.#pending.delete(callId)
    if (!call || !isSuccess(result)) return
    const changes = changesOf(call.input, result)
    if (!changes.length)
      this.#warn(`the call ${quote(callId)} names no file in a known way, so its edit is left out`)
    for (const change of changes) this.#apply(change, call.by)
  }

  #pathOf(given: string, isFromRoot?: boolean): string | undefined {
    const root = this.#options.root ?? this.#workingDir
    const path = relativePath(given, isFromRoot ? root : this.#workingDir, root)
    if (path === undefined) {
      const why = root ? `is outside ${quote(root)}` : 'is not relative, and the session has no working-dir'
      this.#warn(`${quote(given)} ${why}, so it is left out; give the repository's folder with --root`)
    }
    return path
  }

  #apply({ path: given, isFromRoot, change, movedTo }: FileChange, by: Contributor): void {
    if (++this.#edits > MAX_EDITS) tooMany()
    const from = this.#pathOf(given, isFromRoot)
    const to = movedTo === undefined ? from : this.#pathOf(movedTo)
    const file =
      this.#files.get(from ?? '') ??
      new TrackedFile((steps) => {
        this.#steps += steps
        if (this.#steps > MAX_STEPS) tooMany()
      })
    if (from !== undefined && from !== to) this.#files.delete(from)
    if (to === undefined) return
    this.#files.set(to, file)
    file.apply(change, by)
  }
}

/** Derives a record's `file-attribution` from its session. Line numbers are those after the last edit. */
export const attributeTranscript = async (
  input: TranscriptInput,
  options: AttributeTranscriptOptions = {},
): Promise<FileAttribution> => {
  const what = nameOf(input, 'The transcript')
  const root = openDocument(loadInput(input, MAX_TRANSCRIPT), what)
  if (isEnvelope(root))
    badTranscript(
      `${what} is signed. Take its record out first, with \`saip transcript verify FILE --out RECORD\``,
    )
  const session =
    requireRecord(root, what).get('session') ??
    badTranscript(`${what} has no session to derive attribution from`)
  const walk = new Walk(session, options)
  for (const entry of session.get('entries')?.items() ?? []) walk.take(entry)
  return walk.finish()
}
