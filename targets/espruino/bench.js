// Times signing on this board. Upload it in place of sensor.js, and read the console.
var ROUNDS = 10

var MODULE = 'saip'
var body = 'x'.repeat(200)

function measure(mode) {
  var before = process.memory().usage
  var started = getTime()
  var agent = require(MODULE).open({ mode: mode })
  var opening = getTime() - started
  var times = []
  var header
  while (times.length < ROUNDS) {
    started = getTime()
    // Forced, since it is never sent, and the intent's rate would stop it.
    header = agent.sign({ path: '/bench', audience: 'bench.invalid', body: body, force: true }).SAIP
    times.push(1000 * (getTime() - started))
  }
  times.sort((a, b) => a - b)
  var median = times[ROUNDS >> 1].toFixed(1)
  var slowest = times[ROUNDS - 1].toFixed(1)
  var variables = process.memory().usage - before
  console.log(
    mode + ': p50 ' + median + ' ms, max ' + slowest + ' ms, open ' + (1000 * opening).toFixed(0) + ' ms',
  )
  console.log('  header ' + (header.length + 8) + ' bytes, ' + variables + ' more variables')
}

// The agent signs nothing in 1970.
if (getTime() < 1.6e9) setTime(1.8e9)
console.log(process.env.BOARD + ', Espruino ' + process.env.VERSION)
measure('rolling')
measure('direct')
