// The way to the receiver, and its keys, from the environment, as options for an outbox.
const { readFileSync } = require('node:fs')

const { SAIP_PROXY, SAIP_TLS_CA, SAIP_TLS_CERT, SAIP_TLS_KEY, SAIP_RECEIVERS } = process.env

module.exports = () => {
  const [ca, cert, key] = [SAIP_TLS_CA, SAIP_TLS_CERT, SAIP_TLS_KEY].map((file) =>
    file ? readFileSync(file) : undefined,
  )
  return {
    receivers: SAIP_RECEIVERS ? SAIP_RECEIVERS.split(',') : undefined,
    proxy: SAIP_PROXY,
    tls: ca || cert || key ? { ca, cert, key } : undefined,
  }
}
