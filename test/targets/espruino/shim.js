// Gives Duktape the built-ins of Espruino that the bundle uses, at their least helpful: every new
// buffer moves all the others and leaves them unaligned, and E.hwRand is the same at every boot.
// Duktape runs only ES5.

var FILES = {}
var global = this
var memory = { free: 2000 }
var process = {
  env: { BOARD: 'DUKTAPE', MODULES: 'Flash,Storage,http' },
  memory: function () {
    return memory
  },
}
/** A long test turns this off, since each move has the blob checked and copied again. */
var isRestless = true
var moves = 1
var made = 0
var buffers = []

function bytesOf(part) {
  if (typeof part === 'number') return [part]
  if (Array.isArray(part)) return joined(part)
  if (part instanceof ArrayBuffer) return bytesOf(new Uint8Array(part))
  if (part.bytes || part instanceof Uint8Array) return Array.prototype.slice.call(part.bytes || part)
  var bytes = []
  for (var i = 0; i < (part.count || part.length || 0); i++)
    bytes.push(part.count ? part.data : part.charCodeAt(i))
  return bytes
}

function joined(parts) {
  return Array.prototype.concat.apply([], Array.prototype.map.call(parts, bytesOf))
}

function textOf(bytes) {
  return String.fromCharCode.apply(null, Array.prototype.slice.call(bytes))
}

/** An address is good only until the next buffer is made. */
function bufferAt(address) {
  if (address >= FLASH_AT) return flashBytes.subarray(address - FLASH_AT)
  var buffer = buffers[(address >> 2) % 16384]
  if (E.getAddressOf(buffer) !== address) throw new Error('a stale address')
  return buffer.bytes
}

var E = {
  toString: function () {
    return textOf(joined(arguments))
  },
  toFlatString: function () {
    var bytes = new Uint8Array(joined(arguments))
    var buffer = {
      bytes: bytes,
      length: bytes.length,
      slot: made < 256 ? made : 256 + (made % 1024),
      made: isRestless ? ++moves : moves,
    }
    made++
    buffer.substr = function (from, count) {
      return textOf(bytes.subarray(from, from + count))
    }
    buffers[buffer.slot] = buffer
    return buffer
  },
  getAddressOf: function (buffer) {
    if (buffer === FILES['saip.id']) return FLASH_AT
    if (!buffer || !buffer.bytes) return 0
    if (buffer.addr) return buffer.addr
    return 65536 * moves + 4 * buffer.slot + (moves - buffer.made > 20 ? 2 : 0)
  },
  nativeCall: function (address) {
    if (address % 4 !== 1 || textOf(bufferAt(address - 1)) !== FILES['saip.bin'])
      throw new Error('a hard fault')
    return function (request, buffer, size, secret) {
      bufferAt(address - 1)
      return glue(request, bufferAt(buffer), size, secret ? bufferAt(secret) : undefined)
    }
  },
  CRC32: function (text) {
    var crc = -1
    for (var i = 0; i < text.length; i++) {
      crc ^= text.charCodeAt(i)
      for (var bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb88320 : 0)
    }
    return ~crc >>> 0
  },
  hwRand: function () {
    return 4
  },
  on: function () {},
  setConsole: function (device, options) {
    E.console = [device, options]
  },
}

function poke8(address, bytes) {
  bufferAt(address).set(bytes)
}

function atob(text) {
  return textOf(global.Duktape.dec('base64', text))
}

function btoa(text) {
  return global.Duktape.enc('base64', new Uint8Array(bytesOf(text)))
}

var timers = []
var elapsed = 0

function setTimeout(action, ms) {
  var timer = { action: action, at: elapsed + ms, args: Array.prototype.slice.call(arguments, 2) }
  timers.push(timer)
  return timer
}

function clearTimeout(timer) {
  timers = timers.filter(function (other) {
    return other !== timer
  })
}

/** Runs the timers of the next so many milliseconds, which pass at once. */
function pass(ms) {
  var end = elapsed + ms
  for (;;) {
    var next = timers.reduce(function (first, timer) {
      return timer.at < first.at ? timer : first
    }, timers[0])
    elapsed = next && next.at <= end ? next.at : end
    if (!next || next.at > end) return
    clearTimeout(next)
    next.action.apply(null, next.args)
  }
}

function setTime(seconds) {
  var setAt = elapsed
  Date.now = function () {
    return 1000 * seconds + elapsed - setAt
  }
}

var modules = {}

function require(name) {
  if (!modules[name]) {
    modules[name] = {}
    new Function('exports', FILES[name])(modules[name])
  }
  return modules[name]
}
