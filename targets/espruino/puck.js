// Sends the chip's temperature over Bluetooth, to a `saip relay`. Readings wait in flash until their receipts come.
var AUDIENCE = 'ingest.acme.example'
var PATH = '/telemetry/submit'
var SECONDS = 60

// Whoever reaches the console can read the master key. The password is in saip.id.
var password = require('Storage').readJSON('saip.id').password
if (password) {
  E.setPassword(password)
  E.lockConsole()
}
password = undefined

// With its name in a variable, the upload tool does not look for a module on the web.
var MODULE = 'saip'
var agent = require(MODULE).open()
// This takes the console off Bluetooth. To get it back, hold the button as the battery goes in.
var send = require(MODULE + '.frames').relay(agent, Bluetooth, { audience: AUDIENCE, path: PATH })
// A Bangle.js keeps Storage in another chip, so there the outbox takes free pages of the processor's own flash.
var flash = global.Bangle && require('Flash').getFree()[0]

function onError(_error, reply) {
  // Sending such a reading again cannot help, and it would hold up the rest.
  if (reply && reply.receipt && /conflict|too-large/.test(reply.receipt.reason)) outbox.discard()
}

var outbox = require(MODULE + '.outbox').open(agent, send, { flash: flash, onError: onError })

function report() {
  try {
    outbox.put(JSON.stringify({ celsius: E.getTemperature() }))
  } catch (error) {
    // An error that is not caught would end the interval. With the outbox full, this reading is lost.
    console.log(error.code, error.message)
  }
}

report()
setInterval(report, SECONDS * 1000)
