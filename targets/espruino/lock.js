// Locks the console, behind which the master key can be read. As .boot3, this runs even when a button skips the program.
var identity = require('Storage').readJSON('saip.id', true)
if (identity && identity.password) {
  E.setPassword(identity.password)
  E.lockConsole()
}
identity = undefined
