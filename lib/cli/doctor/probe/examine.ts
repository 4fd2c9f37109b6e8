// Collects the facts about a server's certificates: what it sends, whether Node accepts that with
// and without this package, and which chain Windows builds. chain-causes.ts interprets them.
import { codeOf, warnOnce } from '../../../host/diagnostics';
import { isWindows } from '../../../host/platform';
import { fileStores } from '../../../host/variables';
import { describe, namesOf } from '../../../store/describe';
import { locations, trustStores } from '../../../store/facts';
import { usableTrust } from '../../../trust/current';
import { list } from '../../../trust/listing';
import { toHostname, type VerifySettings } from '../../../trust/options';
import { verifyChain } from '../../../trust/verify';
import type { StoreCertificate, Verdict } from '../../../types';
import { fromPem, toPem } from '../../../x509/certificate';
import { serverAuth } from '../../../x509/oids';
import { nodeAlone, tryHandshake, withPackage } from './connection';
import type { ClientCertificateDemand } from './certificate-request';
import type { Attempt, Route } from './connection';
import { HandshakeFailure } from './failure';

export interface ChainLink {
  subject: string;
  issuer: string;
  thumbprint: string;
  notAfter: string;
  /** Every place where the certificate was found, in words for the report. */
  sources: string[];
  pem: string;
}

/** The certificates that this machine had before doctor made its first connection. */
export interface LocalCertificates {
  stored: StoreCertificate[];
  /** The CAs that a connection with the package trusts, as PEM. */
  trusted: string[];
}

export interface Examination extends LocalCertificates {
  host: string;
  settings: VerifySettings;
  sent: ChainLink[];
  /** The chain that Windows built. It is empty on other systems. */
  built: ChainLink[];
  nodeAlone: Attempt;
  withPackage: Attempt;
  verdict?: Verdict;
  clientCertificate?: ClientCertificateDemand;
}

/**
 * Call this before Windows verifies anything. Windows saves an issuer that it fetches by AIA in the
 * CA store, and the report should not say that it had been there all along.
 */
export function readLocalCertificates(): LocalCertificates {
  const files = fileStores.filter((variable) => process.env[variable]);
  // The My store (Personal) is read too, because Windows' import wizard often puts a root there.
  const stores = [...files, ...trustStores, ...(isWindows ? ['My'] : [])];
  const { certificates, problems } = list(stores, locations, serverAuth);
  problems.forEach(warnOnce);
  return { stored: certificates, trusted: usableTrust().pems('default') };
}

async function verdictOn(
  sent: Buffer[],
  { target, settings }: Route,
): Promise<Verdict | undefined> {
  if (!isWindows || sent.length === 0) return undefined;
  try {
    return await verifyChain(sent, settings, toHostname(target.host));
  } catch (error) {
    // verifyChain() throws for a chain that is too large, and a malformed host name is refused too.
    // The diagnosis then rests on the error code of the connection.
    if (/CHAIN_TOO_LARGE|INVALID_ARG/.test(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

/**
 * Infers the result of a handshake with the package that was cut short. A TLS 1.3 server that
 * requires a client certificate can hang up while the package is still waiting for Windows.
 * Windows' verdict on the same chain then tells whether the server would have been accepted.
 */
function attemptFrom(verdict: Verdict | undefined, alone: Attempt, failure: Error): Attempt {
  if (!verdict) throw failure;
  return verdict.trusted
    ? { accepted: true }
    : { accepted: false, code: alone.code ?? verdict.code };
}

export async function examine(route: Route, local: LocalCertificates): Promise<Examination> {
  const { host } = route.target;
  const { sent, clientCertificate, ...alone } = await tryHandshake(route, nodeAlone);
  const attempt = await tryHandshake(route, withPackage(route.settings)).catch((error: unknown) => {
    if (error instanceof HandshakeFailure && clientCertificate === 'required') return error;
    throw error;
  });
  const verdict = await verdictOn(sent, route);
  const extended =
    attempt instanceof HandshakeFailure ? attemptFrom(verdict, alone, attempt) : attempt;

  const link = (der: Buffer): ChainLink => {
    const pem = toPem(der);
    const facts = describe(der);
    const sources = [
      ...(sent.some((other) => other.equals(der)) ? ['the server'] : []),
      ...local.stored
        .filter((entry) => entry.pem === pem)
        .map(({ store, location }) => `${store} (${location})`),
      ...(usableTrust().node.has(der) ? ["Node's own roots"] : []),
    ];
    return {
      ...namesOf(der),
      thumbprint: facts?.thumbprint ?? '',
      notAfter: new Date(facts?.notAfter ?? 0).toISOString(),
      sources: sources.length > 0 ? sources : ['a download by Windows'],
      pem,
    };
  };
  return {
    ...local,
    host,
    settings: route.settings,
    sent: sent.map(link),
    built: verdict?.chain.flatMap(fromPem).map(link) ?? [],
    nodeAlone: { accepted: alone.accepted, code: alone.code },
    withPackage: { accepted: extended.accepted, code: extended.code },
    verdict,
    clientCertificate,
  };
}
