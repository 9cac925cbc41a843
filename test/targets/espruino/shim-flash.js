// Storage and Flash for Duktape, as on a Puck.js: ten pages of Storage, and here four free pages after them.
// Only the outbox's file really lies in that flash.

var FLASH_AT = 1099511627776
var PAGE = 4096
var STORAGE_BYTES = 10 * PAGE
var flashBytes = new Uint8Array(14 * PAGE)
var OUTBOX = 'saip.out'

/** Called for each write or erase, with the bytes that it would leave. It may leave others, and throw for a power cut. */
var changeFlash = function (at, bytes) {
  flashBytes.set(bytes, at)
}

function blank(count) {
  return bytesOf({ data: 255, count: count })
}

function loadFlash() {
  flashBytes.set(FILES['@flash'] ? bytesOf(FILES['@flash']) : blank(flashBytes.length))
  if (FILES['@used']) return
  FILES['@used'] = Object.keys(FILES).reduce(function (sum, name) {
    return sum + 32 + ((FILES[name].length + 3) & ~3)
  }, 0)
}

function saveFlash() {
  if (modules.Flash.isUsed) FILES['@flash'] = textOf(flashBytes)
}

E.memoryArea = function (addr, length) {
  var bytes = flashBytes.subarray(addr - FLASH_AT, addr - FLASH_AT + length)
  return {
    addr: addr,
    bytes: bytes,
    length: length,
    substr: function (from, count) {
      return textOf(bytes.subarray(from, from + count))
    },
  }
}

modules.Flash = {
  getPage: function (addr) {
    return { addr: addr - (addr % PAGE), length: PAGE }
  },
  getFree: function () {
    return [{ addr: FLASH_AT + STORAGE_BYTES, length: 4 * PAGE }]
  },
  erasePage: function (addr) {
    this.isUsed = true
    changeFlash(addr - FLASH_AT - (addr % PAGE), blank(PAGE))
  },
  write: function (data, addr) {
    this.isUsed = true
    var bytes = bytesOf(data)
    for (var i = 0; i < bytes.length; i++)
      if (addr % 4 || flashBytes[addr - FLASH_AT + i] !== 255) throw new Error('programmed twice')
    changeFlash(addr - FLASH_AT, bytes)
  },
}

modules.Storage = {
  read: function (name) {
    var file = FILES[name]
    return file && name === OUTBOX ? E.memoryArea(FLASH_AT + file.at, file.size) : file
  },
  readJSON: function (name) {
    try {
      return JSON.parse(FILES[name])
    } catch (_) {}
  },
  write: function (name, data, offset, size) {
    var text = textOf(bytesOf(data))
    var old = FILES[name]
    if (offset) {
      if (old.substr(offset, text.length) !== textOf(blank(text.length))) throw new Error('already written')
      FILES[name] = old.substr(0, offset) + text + old.substr(offset + text.length)
      return true
    }
    var length = size || text.length
    var at = FILES['@used'] + 32
    if (at + length > STORAGE_BYTES) FILES['@compacted'] = true
    FILES['@used'] = at + ((length + 3) & ~3)
    FILES[name] = name === OUTBOX ? { at: at, size: length } : text + textOf(blank(length - text.length))
    return true
  },
  erase: function (name) {
    delete FILES[name]
  },
  getFree: function () {
    return STORAGE_BYTES - FILES['@used']
  },
  getStats: function () {
    return { totalBytes: STORAGE_BYTES, freeBytes: this.getFree() }
  },
}
