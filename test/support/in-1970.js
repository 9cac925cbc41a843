// Loaded with `--import`, it makes a process boot with a clock that was never set.
Date.now = () => Math.floor(performance.now())
