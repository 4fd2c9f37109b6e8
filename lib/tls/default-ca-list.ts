// Makes tls.getCACertificates() include Windows' CAs, because libraries build their `ca` from it.
// Node's real default list stays as it is, because servers verify client certificates against it.
import tls = require('node:tls');
import { warnOnce } from '../host/diagnostics';
import { isAskingForNodesOwn, nodeTrust, usesOpenSslRoots } from '../store/node/trust';
import { currentTrust } from '../trust/current';
import { wrapMethod, type Undo } from './patch';

export function extendDefaultList(): Undo {
  /** The list that we last returned, and the part of it that is Node's own. */
  let returned: { list: readonly string[]; nodesOwn: readonly string[] } | undefined;

  const getCACertificates = wrapMethod(tls, 'getCACertificates', (call, args) => {
    const [type = 'default'] = args;
    if (type !== 'default' || isAskingForNodesOwn()) return call(...args);
    const trust = currentTrust();
    if (trust.snapshot.failure) warnOnce(trust.snapshot.failure);
    returned = { list: trust.extendedNodeList(), nodesOwn: trust.node.pems };
    return returned.list;
  });

  // A program often sets the default to that list plus a CA of its own. Our part is then taken out
  // again. Otherwise servers would trust it, and a root would stay trusted after leaving the store.
  const withoutOurPart = (given: unknown): unknown => {
    if (!returned || !Array.isArray(given)) return given;
    const { list, nodesOwn } = returned;
    if (!list.every((pem) => given.includes(pem))) return given;
    const ours = new Set<unknown>(list.filter((pem) => !nodesOwn.includes(pem)));
    return given.filter((pem) => !ours.delete(pem));
  };
  const setDefault = wrapMethod(tls, 'setDefaultCACertificates', (call, [given]) =>
    call(withoutOurPart(given)),
  );

  // Under the `run` and `env` commands, NODE_EXTRA_CA_CERTS names our bundle, so Node has loaded
  // Windows' CAs into its real list. They are removed before a server that verifies clients uses it.
  const setSecureContext = wrapMethod(
    tls.Server.prototype as object,
    'setSecureContext',
    (call, args, server: tls.TlsOptions) => {
      const mayReplace =
        server.requestCert && !usesOpenSslRoots && 'setDefaultCACertificates' in tls;
      if (mayReplace && nodeTrust().casFromOurBundle.length > 0)
        tls.setDefaultCACertificates(nodeTrust().pems);
      return call(...args);
    },
  );
  return () => [getCACertificates, setDefault, setSecureContext].forEach((undo) => undo?.());
}
