// Runs each scenario in a Node of its own, as a user's program would be.
const assert = require('node:assert/strict');
const { spawn } = require('node:child_process');
const { once } = require('node:events');
const path = require('node:path');
const { projectRoot } = require('./files');

const affectsTrust =
  /^(NODE_(EXTRA|OPTIONS|TLS|USE|DEBUG)|SSL_CERT|(PIP|DENO)_CERT|GRPC_DEFAULT_SSL|WIN_CA_STORE|npm_)|(_PROXY|_CA_BUNDLE|_CAINFO|_COLOR)$/i;
const cleanEnv = Object.fromEntries(
  Object.entries(process.env).filter(([name]) => !affectsTrust.test(name)),
);
const running = new Set();

function start(command, args, { env, ipc, ...options } = {}) {
  const child = spawn(command, args, {
    cwd: projectRoot,
    env: { ...cleanEnv, ...env },
    stdio: ['ignore', 'pipe', 'pipe', ...(ipc ? ['ipc'] : [])],
    ...options,
  });
  running.add(child);
  const output = { stdout: '', stderr: '' };
  for (const name of Object.keys(output)) {
    child[name].setEncoding('utf8').on('data', (text) => (output[name] += text));
  }
  const ended = once(child, 'close').then(([code, signal]) => {
    running.delete(child);
    return { code, signal, ...output };
  });
  return { child, ended };
}

function killProcesses() {
  for (const child of running) child.kill('SIGKILL');
}

const run = (command, args, options) => start(command, args, options).ended;
const node = (args, options) => run(process.execPath, args, options);
const cliScript = path.join(projectRoot, 'dist', 'cli.js');
const cli = (args, options) => node([cliScript, ...args], options);

/**
 * Runs `scenario(input, tools)` in a new Node, and returns its result. The function is sent as
 * text, so it cannot use the test's variables: pass them in `input`. `tools` has the exports of
 * clients.js, `sleep`, the package's `warnings`, and `ask(name)`, which calls `actions[name]` in
 * the test's process. The child must then end by itself, with exit code 0.
 */
async function inNode(scenario, input = {}, { flags = [], actions, executable, ...options } = {}) {
  const args = [...flags, path.join(__dirname, 'scenario.js')];
  const { child, ended } = start(executable ?? process.execPath, args, { ...options, ipc: true });
  let reply;
  child.on('message', async (message) => {
    if (message.action)
      child.send({ id: message.id, value: await actions[message.action](message.value) });
    else reply = message;
  });
  child.send({ source: String(scenario), input });
  const { code, stderr } = await ended;
  assert.ok(
    code === 0 && reply,
    `The scenario ended with code ${code} and ${reply ? 'a' : 'no'} result.\n${stderr}`,
  );
  return reply.result;
}

/** What a program that loads the package gets from a server: its answer, or the error's code. */
function request({ port }, { client = 'https.get', options, install, ...rest } = {}) {
  return inNode(
    ({ port, client, options, install }, { clients, outcome }) => {
      const store = require('win-ca-store');
      if (install) store.install(install);
      return outcome(clients[client](port, options));
    },
    { port, client, options, install },
    rest,
  );
}

/** The error that such a program gets. */
function refusal({ port }, { options, install, ...rest } = {}) {
  return inNode(
    ({ port, options, install }, { get }) => {
      require('win-ca-store').install(install);
      return get(port, options).catch((error) => ({ ...error, message: error.message }));
    },
    { port, options, install },
    rest,
  );
}

/** For each server in turn, from one process: its answer, or the reason for the refusal. */
function reasonsAt(sites, { options, setUp = () => {}, ...rest } = {}) {
  return inNode(
    async ({ sites, options, setUp }, { get }) => {
      new Function(`return ${setUp}`)()();
      require('win-ca-store');
      const results = [];
      for (const { port, servername } of sites) {
        const answer = get(port, { agent: false, servername, ...options });
        results.push(await answer.catch((error) => error.windowsReason ?? error.code));
      }
      return results;
    },
    { sites, options, setUp: String(setUp) },
    rest,
  );
}

const requestWithoutPackage = ({ port }, options) =>
  inNode(({ port }, { get, outcome }) => outcome(get(port)), { port }, options);

/** Options that end a process which has frozen, before it takes the machine's memory. */
const watchdog = { timeout: 20_000 };

module.exports = {
  cli,
  cliScript,
  inNode,
  killProcesses,
  node,
  reasonsAt,
  refusal,
  request,
  requestWithoutPackage,
  run,
  start,
  watchdog,
};
