import { execFileSync } from 'node:child_process'
import {
  chmodSync,
  chownSync,
  copyFileSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import pg from 'pg'
import { until } from './basics.js'
import { freePort, output, start } from './processes.js'

export const PASSWORD = 'pg-s3cret'

const VERSIONS = '/usr/lib/postgresql'
const program = (name) => join(VERSIONS, `${Math.max(...readdirSync(VERSIONS).map(Number))}`, 'bin', name)

/** PostgreSQL refuses to run as root. */
const serverUser = () => {
  if (process.getuid() !== 0) return {}
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'nobody'])))
  return { uid, gid }
}

/** Each of the server's children leads a process group of its own, so they are found by their parent. */
const childrenOf = (parent) =>
  readdirSync('/proc')
    .filter((name) => {
      try {
        return (
          /^\d+$/.test(name) && readFileSync(`/proc/${name}/status`, 'utf8').includes(`\nPPid:\t${parent}\n`)
        )
      } catch {
        return false
      }
    })
    .map(Number)

const signalIfAlive = (pid, signal) => {
  try {
    process.kill(pid, signal)
  } catch {}
}

/** Runs SQL on a connection of its own, and gives the rows of its last statement. */
export const sql = async (url, text, values) => {
  const client = new pg.Client({ connectionString: url, ssl: false }).on('error', () => {})
  try {
    await client.connect()
    return [await client.query(text, values)].flat().at(-1).rows
  } finally {
    await client.end()
  }
}

/** The tables as plain SQL, which `sql` can run: psql's own commands are left out. */
export const dumpTables = async (url) => {
  const dump = await output(program('pg_dump'), ['-t', 'saip_*', '--inserts', '--no-owner', url])
  return dump.replace(/^\\(un)?restrict .*\n/gm, '')
}

/**
 * A PostgreSQL on loopback that asks for passwords. `url` is a database that the ordinary role `saip` owns, and
 * `newDatabase()` gives another. `stop()` is a SIGKILL of all its processes, and `start()` brings it back.
 * End with `stop('SIGQUIT')`, which lets it give back its shared memory.
 * `settings` are those of postgresql.conf, and `tls` is `{ cert, key }`.
 */
export const startPostgres = async ({ settings = {}, tls } = {}) => {
  const [dir, port, user] = [mkdtempSync(join(tmpdir(), 'saip-pg-')), await freePort(), serverUser()]
  const [data, passwordFile] = [join(dir, 'data'), join(dir, 'password')]
  const handOver = (path, mode) => {
    chmodSync(path, mode)
    if (user.uid) chownSync(path, user.uid, user.gid)
  }
  writeFileSync(passwordFile, PASSWORD)
  handOver(dir, 0o700)
  handOver(passwordFile, 0o600)
  const asUser = { ...user, cwd: dir }
  const login = ['-U', 'postgres', '--pwfile', passwordFile, '--auth', 'scram-sha-256']
  await output(program('initdb'), ['-D', data, ...login, '-E', 'UTF8', '--locale', 'C', '--no-sync'], asUser)
  for (const [from, name] of tls
    ? [
        [tls.cert, 'server.crt'],
        [tls.key, 'server.key'],
      ]
    : []) {
    copyFileSync(from, join(data, name))
    handOver(join(data, name), 0o600)
  }
  const flags = Object.entries({
    listen_addresses: '127.0.0.1',
    port,
    unix_socket_directories: dir,
    ssl: tls ? 'on' : 'off',
    // A killed server would leave these in /dev/shm.
    dynamic_shared_memory_type: 'mmap',
    // After a kill it would sync each of its files, one by one.
    recovery_init_sync_method: 'syncfs',
    ...settings,
  }).flatMap(([name, value]) => ['-c', `${name}=${value}`])

  const urlOf = (database, role = 'saip') => `postgres://${role}:${PASSWORD}@127.0.0.1:${port}/${database}`
  let running
  let databases = 0
  const signal = (name) => {
    const { pid, exitCode, signalCode } = running.child
    if (exitCode !== null || signalCode !== null) return
    // Stopped first, so that it starts no child that would be missed.
    signalIfAlive(pid, 'SIGSTOP')
    for (const each of [...childrenOf(pid), pid]) signalIfAlive(each, name)
    if (name !== 'SIGSTOP') signalIfAlive(pid, 'SIGCONT')
  }
  const server = {
    port,
    /** The folder of its socket. */
    dir,
    data,
    urlOf,
    signal,
    pid: () => running.child.pid,
    log: () => running.stderr,
    /** As the superuser. */
    admin: (text, database = 'postgres') => sql(urlOf(database, 'postgres'), text),
    sql: (text, values) => sql(server.url, text, values),
    async newDatabase(options = '') {
      const name = `readings${databases++ || ''}`
      await server.admin(`CREATE DATABASE ${name} OWNER saip ${options}`)
      return urlOf(name)
    },
    async start() {
      const launch = () => start(program('postgres'), ['-D', data, ...flags], asUser)
      running = launch()
      await until('PostgreSQL', async () => {
        // It ends at once while a killed process of the last run still has the shared memory.
        if (running.child.exitCode !== null) running = launch()
        return server
          .admin('SELECT 1')
          .catch((error) => Promise.reject(new Error(`${error}\n${running.stderr}`)))
      })
    },
    stop(name = 'SIGKILL') {
      signal(name)
      return running.ended
    },
  }
  process.prependListener('exit', () => {
    if (running) signal('SIGKILL')
    rmSync(dir, { recursive: true, force: true, maxRetries: 3 })
  })
  await server.start()
  await server.admin(`CREATE ROLE saip LOGIN PASSWORD '${PASSWORD}'`)
  server.url = await server.newDatabase()
  return server
}
