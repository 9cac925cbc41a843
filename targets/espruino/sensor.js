// Posts the chip's temperature. Bring the board's network up before this runs.
var ADDRESS = 'http://ingest.acme.example/telemetry/submit'
var SECONDS = 60

// Whoever reaches the console can read the master key. The password is in saip.id.
var password = require('Storage').readJSON('saip.id').password
if (password) {
  E.setPassword(password)
  E.lockConsole()
}
password = undefined

// With the name in a variable, the upload tool does not look for a module of that name on the web.
var MODULE = 'saip'
var agent = require(MODULE).open()

function report() {
  var reading = JSON.stringify({ celsius: E.getTemperature() })
  try {
    agent.post(ADDRESS, reading, (error, reply) => {
      if (error) console.log(error.code, error.message)
      else console.log(reply.status, reply.body)
    })
  } catch (error) {
    // An error that is not caught would end the interval.
    console.log(error.code, error.message)
  }
}

report()
setInterval(report, SECONDS * 1000)
