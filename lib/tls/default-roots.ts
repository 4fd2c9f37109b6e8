// The last resort, for a host that lets nothing be wrapped: replace the runtime's list of roots.
import tls = require('node:tls');
import { trouble, warnOnce } from '../diagnostics';
import { serverAuth } from '../policy/purposes';
import { currentView, subscribe, usableView } from '../trust/current';
import { TrustView } from '../trust/view';
import { wrapMethod, type Undo } from './patch';

export function replaceDefaultRoots(): Undo | undefined {
  if (!('setDefaultCACertificates' in (tls as object))) return undefined;
  const original = tls.getCACertificates('default');
  const { node } = usableView();
  const apply = (): void => {
    // From what Node had at first: its list now holds our own additions.
    const view = new TrustView(currentView().source, node);
    tls.setDefaultCACertificates(view.pems('default', serverAuth));
  };
  const unsubscribe = subscribe(apply);
  const withdraw = (): void => {
    unsubscribe();
    unwrap?.();
    tls.setDefaultCACertificates(original);
  };

  // Servers share the list, and must accept no client that they refused before.
  const unwrap = wrapMethod(
    tls.Server.prototype as object,
    'setSecureContext',
    (call, args, server) => {
      const { requestCert } = server as tls.TlsOptions;
      if (requestCert && !(args[0] as tls.TlsOptions | undefined)?.ca) {
        withdraw();
        const cause = 'a server asks for client certificates, and has no `ca`. Give it one.';
        warnOnce(
          trouble('CANNOT_INSTALL', `Windows' roots are no longer trusted, because ${cause}`),
        );
      }
      return call(...args);
    },
  );
  apply();
  const effect =
    "Windows' roots are trusted, but Windows gives no verdict on connections: a disallowed " +
    'certificate that a server sends is not noticed. Use Node for that.';
  warnOnce(trouble('NO_VERDICTS', `This host lets only its list of roots be set. ${effect}`));
  return withdraw;
}
