/** The outcome of one of `saip doctor`'s checks. */
export interface Finding {
  check: string
  status: 'ok' | 'warn' | 'fail'
  text: string
  remedy?: string
}

export const ok = (check: string, text: string): Finding => ({ check, status: 'ok', text })

export const warn = (check: string, text: string, remedy: string): Finding => ({
  check,
  status: 'warn',
  text,
  remedy,
})

/** An error of ours has its remedy in its text. */
export const fail = (check: string, text: string, remedy?: string): Finding => ({
  check,
  status: 'fail',
  text,
  remedy,
})
