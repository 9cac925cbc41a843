// Loaded with `--import`, it holds a process's monotonic clock still until SIGUSR2.
const held = performance.now()
performance.now = () => held
process.once('SIGUSR2', () => delete performance.now)
