/** DNS ignores the case of ASCII letters and of no others, and its tools print a name with a final dot. */
export const typedName = (text: string): string =>
  text.replace(/[A-Z]/g, (letter) => letter.toLowerCase()).replace(/(?<=[^.])\.$/, '')

/** The id that someone means who pastes its record's name: `x1._saip.acme.example` gives `x1.acme.example`. */
export const idOfRecordName = (name: string): string => name.replace(/^([^.]+)\._saip\./, '$1.')
