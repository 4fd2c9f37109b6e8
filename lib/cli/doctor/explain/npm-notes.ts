// Notes on the npm settings that make npm fail where Node connects, or accept what Node refuses.
import tls from 'node:tls';
import { tryHandshake, type Attempt, type Route } from '../probe/connection';
import { pathIn, readNpmSettings, textOf, type Setting } from '../target/npm-config';
import { exemptionsIn, isExempt, parseProxy } from '../target/proxy-variables';

type Env = NodeJS.ProcessEnv;

const lastOf = (settings: Setting[], wanted: string): Setting | undefined =>
  settings.findLast(({ key }) => key === wanted);

/** What npm would pass to TLS as `ca`. npm ignores a `cafile` that is missing or empty. */
function caListOf(setting: Setting, env: Env): string[] | undefined {
  if (setting.key === 'ca') return setting.values;
  const text = setting.key === 'cafile' && textOf(pathIn(setting, env) ?? '');
  return text
    ? text.split(/(?<=-----END CERTIFICATE-----)/).map((pem) => pem.trimStart())
    : undefined;
}

function nameOf(setting: Setting, env: Env): string {
  const file = setting.key === 'cafile' ? ` ${pathIn(setting, env)}` : '';
  return `${setting.key}${file} (set in ${setting.source})`;
}

async function noteOnCaList(
  settings: Setting[],
  route: Route,
  withPackage: Attempt,
  env: Env,
): Promise<string | undefined> {
  const setting = settings.findLast((each) => caListOf(each, env));
  const ca = setting && caListOf(setting, env);
  if (!ca?.length) return undefined;
  const client = (options: tls.ConnectionOptions): tls.TLSSocket => tls.connect({ ...options, ca });
  const npm = await tryHandshake(route, client).catch(() => undefined);
  const own = `npm trusts only its ${nameOf(setting!, env)}`;
  if (!npm) return `${own}. doctor could not try the server with that.`;
  if (npm.accepted) return withPackage.accepted ? undefined : `${own}, and accepts this server.`;
  if (!/ISSUER|SELF_SIGNED|LEAF_SIGNATURE/.test(npm.code ?? '')) return undefined;
  return `${own}, which does not complete this server's chain: npm fails with ${npm.code}. Add the root and any issuer that the server omits, or remove the setting by ${setting!.undo} and start npm with: win-ca-store run -- npm`;
}

function noteOnMissingFile(settings: Setting[], env: Env): string | undefined {
  const cafile = lastOf(settings, 'cafile');
  if (!cafile?.values[0] || caListOf(cafile, env)) return undefined;
  return `npm's ${nameOf(cafile, env)} is missing, empty or unreadable. Correct the path, or remove the setting by ${cafile.undo}.`;
}

/** npm's own proxy is named but not tried, because that would use a login meant for npm. */
function noteOnProxy(settings: Setting[], { target, proxy }: Route, env: Env): string | undefined {
  const own = ['https-proxy', 'proxy']
    .map((key) => lastOf(settings, key))
    .find((each) => each?.values[0]);
  const noproxy = lastOf(settings, 'noproxy');
  if (isExempt(target, noproxy?.values.join() || exemptionsIn(env))) {
    return proxy && noproxy
      ? `npm's ${nameOf(noproxy, env)} has it go to this server without the proxy.`
      : undefined;
  }
  if (!own) return undefined;
  const npmProxy = parseProxy(own.values[0]!);
  const setting = `npm has its own ${nameOf(own, env)}`;
  const advice = `If npm fails, correct it or remove it by ${own.undo}.`;
  if (own.isCutShort)
    return `${setting}, which npm cuts short at a # or ; in its login. Write those as %23 and %3B.`;
  if (!npmProxy) return `${setting}, which is not a URL. ${advice}`;
  if (npmProxy.origin !== proxy?.origin)
    return `${setting}, so it goes through ${npmProxy.origin}, which doctor did not. ${advice}`;
  return npmProxy.login === proxy.login ? undefined : `${setting}, with another login. ${advice}`;
}

/** `withPackage` is the result of doctor's own handshake. It is undefined if none was completed. */
export async function notesOnNpm(
  route: Route,
  withPackage: Attempt | undefined,
  env: Env,
): Promise<string[]> {
  const settings = readNpmSettings(env);
  const strictSsl = lastOf(settings, 'strict-ssl');
  const notes = [
    strictSsl?.values.length === 0
      ? `npm's ${nameOf(strictSsl, env)} is off, so npm accepts any server at all. Remove it by ${strictSsl.undo}.`
      : withPackage && (await noteOnCaList(settings, route, withPackage, env)),
    noteOnMissingFile(settings, env),
    noteOnProxy(settings, route, env),
  ];
  return notes.filter((note) => note !== undefined);
}
