// Finds out what Node and Windows make of a server's certificates.
import { codeOf, warnOnce } from '../../host/diagnostics';
import { isWindows } from '../../host/platform';
import { describe, namesOf } from '../../store/describe';
import { locations } from '../../store/facts';
import { usableTrust } from '../../trust/current';
import { list } from '../../trust/listing';
import { toHostname } from '../../trust/options';
import { verifyChain } from '../../trust/verify';
import type { StoreCertificate, Verdict } from '../../types';
import { fromPem, toPem } from '../../x509/certificate';
import { serverAuth } from '../../x509/oids';
import { nodeAlone, shakeHands, verifySettings, withPackage } from './connection';
import type { Attempt, Route } from './connection';

export interface ChainLink {
  subject: string;
  issuer: string;
  thumbprint: string;
  notAfter: string;
  /** Everywhere that it was found. */
  sources: string[];
  pem: string;
}

/** What this machine had before the first connection. */
export interface Holdings {
  stored: StoreCertificate[];
  /** All that a connection with the package trusts, as PEM. */
  trusted: string[];
}

export interface Examination extends Holdings {
  host: string;
  sent: ChainLink[];
  /** Empty where there is no Windows to ask. */
  built: ChainLink[];
  nodeAlone: Attempt;
  withPackage: Attempt;
  verdict?: Verdict;
}

function entriesOf(stores?: string[]): StoreCertificate[] {
  const { certificates, problems } = list(stores, locations, serverAuth);
  problems.forEach(warnOnce);
  return certificates;
}

/** Comes before any verdict, because Windows keeps an issuer that it has fetched in the CA store. */
export function readHoldings(): Holdings {
  // The import wizard often puts a root into Personal.
  const personal = isWindows ? entriesOf(['My']) : [];
  return { stored: [...entriesOf(), ...personal], trusted: usableTrust().pems('default') };
}

async function verdictOn(sent: Buffer[], hostname: string): Promise<Verdict | undefined> {
  if (!isWindows || sent.length === 0) return undefined;
  try {
    return await verifyChain(sent, verifySettings, toHostname(hostname));
  } catch (error) {
    // The connection's own code stands for a chain or a name that verify() does not take.
    if (/CHAIN_TOO_LARGE|INVALID_ARG/.test(codeOf(error) ?? '')) return undefined;
    throw error;
  }
}

export async function examine(route: Route, holdings: Holdings): Promise<Examination> {
  const { host } = route.target;
  const { sent, ...alone } = await shakeHands(route, nodeAlone);
  const helped = await shakeHands(route, withPackage);
  const verdict = await verdictOn(sent, host);

  const link = (der: Buffer): ChainLink => {
    const pem = toPem(der);
    const facts = describe(der);
    const sources = [
      ...(sent.some((other) => other.equals(der)) ? ['the server'] : []),
      ...holdings.stored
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
    ...holdings,
    host,
    sent: sent.map(link),
    built: verdict?.chain.flatMap(fromPem).map(link) ?? [],
    nodeAlone: { accepted: alone.accepted, code: alone.code },
    withPackage: { accepted: helped.accepted, code: helped.code },
    verdict,
  };
}
