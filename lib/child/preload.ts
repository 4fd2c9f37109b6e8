// The script that `run` and `env` put into NODE_OPTIONS. That variable reaches every Node, however
// old, and other runtimes too, so this is built as ES5 and never throws. Where it cannot load the
// package, the bundle in NODE_EXTRA_CA_CERTS gives the trust.

function mayLoadAddons(flags: string): boolean {
  if (/--no[-_]addons/.test(flags)) return false;
  return !process.permission || /--allow[-_]addons/.test(flags);
}

try {
  if (
    // Deno is ruled out first, because it would ask the user's permission to read process.env.
    !process.versions.deno &&
    !process.versions.bun &&
    parseInt(process.versions.node, 10) >= 20 &&
    mayLoadAddons([process.execArgv, process.env.NODE_OPTIONS].join())
  ) {
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an import cannot be skipped
    require('./index.js');
  }
} catch {
  // The program may not read the package, or a part of it is gone.
}
