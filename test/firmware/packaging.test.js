// The C library, built as its users build it. No ESP-IDF, Zephyr or PlatformIO is run here.
import { cpSync, readdirSync, readFileSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'uvu'
import * as assert from 'uvu/assert'
import { FRAME_TYPE } from '../../dist/core/frame.js'
import { RECEIPT_TOPICS } from '../../dist/core/receipt.js'
import { root, tempDir } from '../support/basics.js'
import { enrol } from '../support/enrolled.js'
import { output, run, SAIP, serve } from '../support/processes.js'

const GLUE = join(root, 'firmware-glue')
const here = (file) => join(root, 'test/firmware/packaging', file)
const read = (file) => readFileSync(join(GLUE, file), 'utf8')
const saip = (args, options) => output(process.execPath, [SAIP, ...args], options)

let device, receiver, deviceFile
test.before(async () => {
  ;[device, receiver] = await Promise.all([enrol(), enrol()])
  deviceFile = join(tempDir(), 'saip_device.c')
  const key = readFileSync(receiver.zone, 'utf8')
  await saip(['firmware', '--dir', device.dir, '--receiver', key, '--out', deviceFile])
})

/** Builds the project in packaging/cmake, and returns its build folder. */
const cmake = async (...flags) => {
  const build = tempDir()
  const values = { SAIP_DIR: GLUE, SAIP_DEVICE: deviceFile, NOW: Math.floor(Date.now() / 1000) }
  const defines = Object.entries(values).map(([name, value]) => `-D${name}=${value}`)
  await output('cmake', ['-S', here('cmake'), '-B', build, '-Werror=dev', ...defines, ...flags])
  await output('cmake', ['--build', build])
  return build
}

test('a CMake project adds the folder, and the collector stores what its program signs', async () => {
  const line = await output(join(await cmake(), 'app'), [])
  const server = await serve(['--zone', device.zone])
  await saip(['relay', `${server.url}/telemetry/submit`], { input: line })
  await server.stop()
  assert.is(server.stored().length, 1)
})

test('CMake builds it for a Cortex-M4 with no libc, and every symbol has the prefix', async () => {
  const build = await cmake(`-DCMAKE_TOOLCHAIN_FILE=${here('cmake/cortex-m4.cmake')}`)
  assert.match(await output('arm-none-eabi-readelf', ['-A', join(build, 'app')]), 'v7E-M')
  const symbols = await output('arm-none-eabi-nm', ['-gj', '--defined-only', join(build, 'saip/libsaip.a')])
  assert.match(symbols, 'saip_outbox_open')
  assert.equal(symbols.match(/^(?!saip_)\w+$/gm), null)
})

test('arduino-builder builds the sketch for a Mega 2560, with no warning and room for the stack', async () => {
  const [libraries, sketch] = [tempDir(), join(tempDir(), 'SignedMqtt')]
  symlinkSync(GLUE, join(libraries, 'SAIP'))
  cpSync(join(GLUE, 'examples/SignedMqtt'), sketch, { recursive: true })
  cpSync(deviceFile, join(sketch, 'saip_device.c'))
  const { status, stdout, stderr } = await run('arduino-builder', [
    ...['-compile', '-warnings', 'all', '-fqbn', 'arduino:avr:mega:cpu=atmega2560'],
    ...['-hardware', '/usr/share/arduino/hardware', '-hardware', '/usr/share/arduino-builder'],
    ...['-tools', '/usr/bin', '-libraries', libraries, '-libraries', here('libraries')],
    // Debian's AVR core uses this macro, and its compiler defines it only for C.
    ...['-prefs', 'compiler.cpp.extra_flags=-DDECIMAL_DIG=__DECIMAL_DIG__'],
    ...['-build-path', tempDir(), join(sketch, 'SignedMqtt.ino')],
  ])
  const printed = stdout + stderr
  assert.is(status, 0, printed)
  assert.not.match(printed, /(SAIP|firmware-glue|SignedMqtt).*warning|warning.*SAIP/i, printed)
  assert.ok(Number(printed.match(/leaving (\d+) bytes/)[1]) >= 3072, printed)
})

test('the manifests have the version and the licence of the package', () => {
  const { version, license } = JSON.parse(read('../package.json'))
  const platformIo = JSON.parse(read('library.json'))
  assert.equal([platformIo.version, platformIo.license], [version, license])
  assert.match(read('library.properties'), `\nversion=${version}\n`)
  assert.match(read('idf_component.yml'), `version: "${version}"\n`)
  assert.match(read('idf_component.yml'), `license: "${license}"\n`)
  assert.is(read('LICENSE'), read('../LICENSE'))
})

test('the folder has nothing that one build system would compile and another would miss', () => {
  const strays = readdirSync(GLUE).filter((name) =>
    /\.(s|cc|cpp)$|^(src|include|utility|Kconfig)$/i.test(name),
  )
  assert.equal(strays, [])
})

test('the examples have the content type and the topic of the protocol, and no name that the library lacks', () => {
  const examples = ['SignedMqtt/SignedMqtt.ino', 'esp-idf-http/main/main.c', 'zephyr-uart/src/main.c']
  const [arduino, espIdf, zephyr] = examples.map((file) => read(`examples/${file}`))
  assert.match(read('saip.h'), `#define SAIP_RECEIPT_TOPIC "${RECEIPT_TOPICS}"`)
  assert.match(read('saip.h'), `#define SAIP_FRAME_TYPE "${FRAME_TYPE}"`)
  assert.match(arduino, 'SAIP_RECEIPT_TOPIC')
  assert.match(espIdf, 'SAIP_FRAME_TYPE')
  const declared = new Set(read('saip.h').match(/\w+/g))
  const code = (espIdf + zephyr).replace(/\/\*.*?\*\/|"(\\.|[^"])*"/gs, '')
  assert.equal(
    code.match(/\bsaip_\w+/gi).filter((name) => !declared.has(name)),
    [],
  )
})

test.run()
