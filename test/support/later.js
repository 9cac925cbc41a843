/** Runs `action` with one of the two clocks moved on. */
export const later = async (clock, seconds, action) => {
  const real = clock.now
  clock.now = () => real.call(clock) + seconds * 1000
  try {
    return await action()
  } finally {
    clock.now = real
  }
}
