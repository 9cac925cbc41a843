import { toBinary, utf8 } from './bytes.js'
import { topicBytesPath } from './signing/escape.js'

/** The path that is signed for an MQTT topic. The method is `PUBLISH`. */
export const topicPath = (topic: string): string => topicBytesPath(toBinary(utf8(topic)))
