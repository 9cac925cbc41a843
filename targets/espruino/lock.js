// Locks the console, behind which the master key can be read. As .boot3, this runs even when a Puck.js's button skips the program.
try {
  if (require('Storage').readJSON('saip.id').password) {
    E.setPassword(require('Storage').readJSON('saip.id').password)
    E.lockConsole()
  }
} catch (_) {
  // With no identity there is nothing to guard.
}
