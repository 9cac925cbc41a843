/** One byte, held in a character, as upper-case `%XX`. */
export const percent = (byte: string): string =>
  `%${(256 + byte.charCodeAt(0)).toString(16).slice(1).toUpperCase()}`

/** The path that stands for an MQTT topic, given the topic's UTF-8 bytes one to a character. */
export const topicBytesPath = (bytes: string): string => `/${bytes.replace(/[^\w.~\/-]/g, percent)}`
