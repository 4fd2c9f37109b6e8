// The script that `run` and `env` put into NODE_OPTIONS. That variable reaches every Node, however
// old, and other runtimes too, so this is built as ES5 and never throws. Where it cannot load the
// package, the bundle in NODE_EXTRA_CA_CERTS gives the trust.

function mayLoadAddons(flags: string): boolean {
  if (/--no[-_]addons/.test(flags)) return false;
  return !process.permission || /--allow[-_]addons/.test(flags);
}

/**
 * @grpc/grpc-js passes the file in GRPC_DEFAULT_SSL_ROOTS_FILE_PATH as `ca`. The package leaves a
 * connection with a `ca` alone, so it would neither refuse a disallowed server nor fetch an issuer.
 * If that file is our own bundle, the user did not ask for that, so the context is made without it.
 * The variable cannot simply be unset, because this process may start programs that need it.
 */
function ignoreGrpcBundle(tls: typeof import('node:tls')): void {
  if (!/win-ca-store-grpc[-\w]*\.pem$/.test(process.env.GRPC_DEFAULT_SSL_ROOTS_FILE_PATH ?? ''))
    return;
  /* eslint-disable no-var -- esbuild cannot turn const into ES5 */
  var create = tls.createSecureContext;
  // Electron may delete the global Buffer later, so a reference is kept.
  var Bytes = Buffer;
  // The file starts and ends with this line, as bundle/kinds.ts says. Both ends are checked, because a
  // program that has joined the file with CAs of its own has chosen that `ca`.
  var line = '# win-ca-store bundle for gRPC\n';
  tls.createSecureContext = function createSecureContext(options) {
    var ca = options?.ca;
    var isOurs =
      Bytes.isBuffer(ca) &&
      ca.toString('latin1', 0, line.length) === line &&
      ca.toString('latin1', ca.length - line.length) === line;
    return create.call(this, isOurs ? Object.assign({}, options, { ca: undefined }) : options);
  };
  /* eslint-enable no-var */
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
    // eslint-disable-next-line @typescript-eslint/no-require-imports -- an import cannot be skipped
    ignoreGrpcBundle(require('node:tls') as typeof import('node:tls'));
  }
} catch {
  // The program may not read the package, or a part of it is gone.
}
