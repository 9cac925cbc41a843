import { once } from 'node:events'
import { readFileSync, writeFileSync } from 'node:fs'
import { connect } from 'node:net'
import { userInfo } from 'node:os'
import { join } from 'node:path'
import { tempDir, until } from './basics.js'
import { freePort, output, start } from './processes.js'

export const accepts = async (port) => {
  const socket = connect(port, '127.0.0.1')
  return once(socket, 'connect').then(() => !!socket.destroy())
}

/** A server that can be killed, and started again on the same port and files. */
const restartable = async (command, args, port) => {
  let program
  const server = {
    port,
    async start() {
      program = start(command, args)
      await until(command, () =>
        accepts(port).catch(() => Promise.reject(new Error(program.stdout + program.stderr))),
      )
    },
    stop: () => program.stop('SIGKILL'),
    log: () => program.stdout + program.stderr,
    signal: (name) => program.child.kill(name),
    pid: () => program.child.pid,
  }
  await server.start()
  return server
}

/** A Mosquitto that saves every change and never drops a queued message, as docs/delivery.md asks. */
export const startMosquitto = async (more = '') => {
  const [dir, port] = [tempDir(), await freePort()]
  const config = join(dir, 'mosquitto.conf')
  const keeping = `persistence true\npersistence_location ${dir}/\nautosave_on_changes true\nautosave_interval 1\nmax_queued_messages 0`
  writeFileSync(
    config,
    `user ${userInfo().username}\nlog_type error\nset_tcp_nodelay true\n${keeping}\nallow_anonymous true\nlistener ${port} 127.0.0.1\n${more}\n`,
  )
  return Object.assign(await restartable('mosquitto', ['-c', config], port), {
    url: `mqtt://127.0.0.1:${port}`,
  })
}

/** nginx with `site` in its http block, as a file in conf.d is. `restart(site)` brings it back with another. */
export const startNginxSite = async (site, port) => {
  const dir = tempDir()
  const config = join(dir, 'nginx.conf')
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map(
    (name) => `${name}_temp_path ${dir}/${name};`,
  )
  writeFileSync(
    config,
    `daemon off; master_process off; user ${userInfo().username}; pid ${dir}/pid; error_log stderr; events {}
    http { access_log ${dir}/access.log; ${temporary.join(' ')} include ${dir}/site.conf; }`,
  )
  writeFileSync(join(dir, 'site.conf'), site)
  const nginx = await restartable('nginx', ['-e', 'stderr', '-p', dir, '-c', config], port)
  return Object.assign(nginx, {
    statuses: () => readFileSync(join(dir, 'access.log'), 'utf8').match(/(?<=" )\d{3}(?= )/g) ?? [],
    async restart(other) {
      await nginx.stop()
      writeFileSync(join(dir, 'site.conf'), other)
      await nginx.start()
    },
  })
}

/** nginx before `upstream`. `restart(lines)` brings it back with other lines in its server block. */
export const startNginx = async (upstream, lines = '', tls = undefined) => {
  const port = await freePort()
  const siteWith = (more) => `server {
    listen 127.0.0.1:${port} ${tls ? `ssl; ssl_certificate ${tls.cert}; ssl_certificate_key ${tls.key}` : ''};
    ${more}
    location /telemetry/ { proxy_pass ${upstream}; }
    location / { return 404; }
  }`
  const nginx = await startNginxSite(siteWith(lines), port)
  return {
    ...nginx,
    url: `${tls ? 'https' : 'http'}://127.0.0.1:${port}`,
    restart: (more) => nginx.restart(siteWith(more)),
  }
}

/** tinyproxy, which wants the login `device:p-ss`, and tunnels only to `ports`. */
export const startTinyproxy = async (ports) => {
  const [config, port] = [join(tempDir(), 'tinyproxy.conf'), await freePort()]
  const tunnels = ports.map((allowed) => `ConnectPort ${allowed}\n`).join('')
  writeFileSync(
    config,
    `Port ${port}\nListen 127.0.0.1\nTimeout 600\nLogLevel Connect\nBasicAuth device p-ss\n${tunnels}`,
  )
  const proxy = await restartable('tinyproxy', ['-d', '-c', config], port)
  return Object.assign(proxy, { url: `http://device:p%2Dss@127.0.0.1:${port}` })
}

/** With `cluster`, one node that has every slot: it holds scripts to the same rules as many would. */
export const startRedis = async ({ cluster = false } = {}) => {
  const [dir, port] = [tempDir(), await freePort()]
  const clustered = [
    '--cluster-enabled',
    'yes',
    '--cluster-port',
    `${await freePort()}`,
    '--cluster-announce-ip',
    '127.0.0.1',
  ]
  const args = [
    '--bind',
    '127.0.0.1',
    '--port',
    `${port}`,
    '--dir',
    dir,
    '--save',
    '',
    ...(cluster ? clustered : []),
  ]
  const redis = await restartable('redis-server', args, port)
  const cli = async (...words) =>
    (await output('redis-cli', ['-h', '127.0.0.1', '-p', `${port}`, ...words])).trim()
  if (cluster) {
    await cli('cluster', 'addslotsrange', '0', '16383')
    await until('the cluster', async () => (await cli('cluster', 'info')).includes('cluster_state:ok'))
  }
  return Object.assign(redis, { url: `redis://127.0.0.1:${port}`, cli })
}

/** A certificate for 127.0.0.1 that vouches for itself. */
export const selfSigned = async () => {
  const dir = tempDir()
  const [cert, key] = ['cert.pem', 'key.pem'].map((file) => join(dir, file))
  const subject = ['-subj', '/CN=127.0.0.1', '-addext', 'subjectAltName=IP:127.0.0.1']
  await output('openssl', [
    'req',
    '-x509',
    '-nodes',
    '-newkey',
    'ec',
    '-pkeyopt',
    'ec_paramgen_curve:P-256',
    ...subject,
    '-out',
    cert,
    '-keyout',
    key,
  ])
  return { cert, key }
}
