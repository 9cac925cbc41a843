// A device for the model test. It queues each line of stdin, and prints those that were acknowledged.
import { createInterface } from 'node:readline'
import { openMqttOutbox } from 'saip-agent/mqtt'
import { openOutbox } from 'saip-agent/node'

const options = JSON.parse(process.argv[2])
const open = options.url.startsWith('mqtt') ? openMqttOutbox : openOutbox
const outbox = await open({
  ...options,
  shared: true,
  maxDelayMs: 20,
  timeoutMs: 2000,
  now: () => Date.now() + options.clockOffset,
})
console.log('open')
for await (const line of createInterface({ input: process.stdin })) {
  outbox.enqueue(line).then(
    () => console.log(line.split(' ')[0]),
    (error) => console.log(`refused ${error.message}`),
  )
}
await outbox.close()
