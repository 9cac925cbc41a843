// The real servers and tools that the tests run against, from Debian's packages.
import { spawnSync } from 'node:child_process'

/** For each package, a shell command that succeeds if it is there. */
const PACKAGES = {
  curl: 'command -v curl',
  git: 'command -v git',
  'openssh-client': 'command -v ssh-agent',
  time: 'test -x /usr/bin/time',
  strace: 'command -v strace',
  knot: 'command -v knotd',
  bind9: 'command -v named',
  'bind9-utils': 'command -v named-checkzone',
  unbound: 'command -v unbound',
  mosquitto: 'command -v mosquitto',
  'nginx-light': 'command -v nginx',
  'tinyproxy-bin': 'command -v tinyproxy',
  mount: 'command -v mount',
  openssl: 'command -v openssl',
  'redis-server': 'command -v redis-server',
  postgresql: 'ls /usr/lib/postgresql/*/bin/initdb',
  logrotate: 'command -v logrotate',
  chromium: 'command -v chromium',
  swtpm: 'command -v swtpm',
  'swtpm-tools': 'command -v swtpm_setup',
  'tpm2-tools': 'command -v tpm2_readpublic',
  'libtss2-tcti-swtpm0': 'ldconfig -p | grep tcti-swtpm',
  socat: 'command -v socat',
  systemd: 'command -v systemd-analyze',
  'qemu-user': 'command -v qemu-aarch64',
  'libstdc++6-arm64-cross': 'test -e /usr/aarch64-linux-gnu/lib/libstdc++.so.6',
  'libatomic1-arm64-cross': 'test -e /usr/aarch64-linux-gnu/lib/libatomic.so.1',
  'libstdc++6-armhf-cross': 'test -e /usr/arm-linux-gnueabihf/lib/libstdc++.so.6',
  'libatomic1-armhf-cross': 'test -e /usr/arm-linux-gnueabihf/lib/libatomic.so.1',
  gcc: 'command -v gcc',
  'libc6-dev': 'test -e /usr/include/stdio.h',
  valgrind: 'command -v valgrind',
  'duktape-dev': 'test -e /usr/include/duktape.h',
  'gcc-arm-none-eabi': 'command -v arm-none-eabi-gcc',
  'gcc-riscv64-unknown-elf': 'command -v riscv64-unknown-elf-gcc',
  'gcc-xtensa-lx106': 'command -v xtensa-lx106-elf-gcc',
  'gcc-avr': 'command -v avr-gcc',
  'avr-libc': 'test -e /usr/lib/avr/include/avr/io.h',
  simavr: 'command -v simavr',
  'g++': 'command -v g++',
  'qemu-system-arm': 'command -v qemu-system-arm',
  cmake: 'command -v cmake',
  make: 'command -v make',
  'arduino-builder': 'command -v arduino-builder',
  'arduino-core-avr': 'test -e /usr/share/arduino/hardware/arduino/avr/platform.txt',
}

// Servers live in sbin, which is not on every user's path.
process.env.PATH += ':/usr/sbin:/sbin'

const succeeds = (command) => spawnSync('sh', ['-c', command]).status === 0

/** Installs what is missing, and throws if anything still is. */
export const installSystemPackages = (names = Object.keys(PACKAGES)) => {
  const missing = () => names.filter((name) => !succeeds(PACKAGES[name]))
  const wanted = missing()
  if (!wanted.length) return
  if (succeeds('command -v apt-get')) {
    console.error(`Installing Debian packages: ${wanted.join(' ')}`)
    // SYSTEMD_OFFLINE keeps the packages from starting their servers: the tests start their own.
    const apt = `${process.getuid() ? 'sudo ' : ''}env DEBIAN_FRONTEND=noninteractive SYSTEMD_OFFLINE=1 apt-get -qq -o DPkg::Lock::Timeout=120`
    const install = `${apt} update; ${apt} install -y --no-install-recommends ${wanted.join(' ')}`
    spawnSync('sh', ['-c', install], { stdio: ['inherit', 'ignore', 'inherit'] })
  }
  if (missing().length)
    throw new Error(`Install these Debian packages, or their like: ${missing().join(' ')}`)
}
