// The child process that inNode() in processes.js starts. It receives the source of a function,
// runs it, and sends the result back.
const { setTimeout: sleep } = require('node:timers/promises');
require('./old-wine');

const warnings = [];
process.on('warning', ({ name, code, message }) => {
  if (name === 'WinCaStoreWarning') warnings.push({ code, message });
});

let lastId = 0;
function ask(action, value) {
  const id = ++lastId;
  process.send({ action, id, value });
  return new Promise((resolve) => {
    process.on('message', function onReply(reply) {
      if (reply.id !== id) return;
      process.off('message', onReply);
      resolve(reply.value);
    });
  });
}

// Keeps the process alive until the scenario has its result, and no longer.
process.on('message', () => {});

process.once('message', async ({ source, input }) => {
  const scenario = new Function('require', `return ${source}`)(require);
  const result = await scenario(input, { ...require('./clients'), ask, sleep, warnings });
  // Warnings are emitted a tick later.
  await sleep(0);
  process.send({ result }, () => process.disconnect());
});
