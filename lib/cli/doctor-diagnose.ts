// From findings to a cause and a remedy, a sentence each.
import { isWindows } from '../store/addon';
import type { RefusalReason } from '../types';
import type { ChainLink, ConnectionFailure, Findings } from './doctor-examine';
import { day, shortName } from './terminal';

export interface Diagnosis {
  kind: string;
  cause: string;
  remedy: string;
}

type Advice = [cause: string, remedy: string];

const rootStore = isWindows ? 'Trusted Root Certification Authorities' : "the system's roots";
const replace = "Ask the server's owner for a new certificate.";

const reasonsOfCodes: Record<string, RefusalReason> = {
  CERT_HAS_EXPIRED: 'expired',
  CERT_NOT_YET_VALID: 'not-yet-valid',
  DEPTH_ZERO_SELF_SIGNED_CERT: 'untrusted-root',
  SELF_SIGNED_CERT_IN_CHAIN: 'untrusted-root',
  ERR_TLS_CERT_ALTNAME_INVALID: 'wrong-host',
  ERR_WIN_CA_STORE_DISALLOWED: 'disallowed',
  INVALID_PURPOSE: 'wrong-purpose',
  UNABLE_TO_GET_ISSUER_CERT: 'issuer-missing',
  UNABLE_TO_GET_ISSUER_CERT_LOCALLY: 'issuer-missing',
  UNABLE_TO_VERIFY_LEAF_SIGNATURE: 'issuer-missing',
};

/** Windows' reason where it has one that agrees with the connection's, and else Node's. */
function faultIn(findings: Findings): { reason?: RefusalReason; link?: ChainLink } {
  const { verdict, withPackage, sent, built } = findings;
  const reason = reasonsOfCodes[withPackage.code ?? ''];
  // These two come after a chain was accepted, perhaps by a root that only Node has.
  const isPastTheChain = reason === 'wrong-host' || reason === 'disallowed';
  if (verdict && !verdict.trusted && (!isPastTheChain || verdict.reason === reason)) {
    return {
      reason: verdict.reason,
      link: [...built, ...sent].find(({ pem }) => pem === verdict.certificate),
    };
  }
  if (reason === 'disallowed')
    return { reason, link: sent.find(({ sources }) => /Disallowed/.test(sources.join())) };
  if (reason === 'issuer-missing' || reason === 'untrusted-root')
    return { reason, link: sent.at(-1) };
  const lapsed = sent.find(({ notAfter }) => Date.parse(notAfter) < Date.now());
  return { reason, link: reason === 'expired' ? lapsed : sent[0] };
}

function adviceOn(
  reason: RefusalReason | undefined,
  link: ChainLink | undefined,
  findings: Findings,
  host: string,
): Advice {
  const name = link ? `"${shortName(link.subject)}"` : 'A certificate of the chain';
  const isStored = findings.stored.some(({ pem }) => pem === link?.pem);
  const { verdict, withPackage } = findings;
  switch (reason) {
    case 'untrusted-root':
      return [
        `The root ${name} is not trusted on this machine.`,
        `If it is your organisation's, have it installed in ${rootStore}.`,
      ];
    case 'issuer-missing':
      return [
        `The issuer "${shortName(link?.issuer ?? '')}" is missing: the server did not send it, and it is in no store.`,
        `Have the server send its whole chain or, if that issuer is your organisation's root, install it in ${rootStore}.`,
      ];
    case 'wrong-purpose':
      return isStored
        ? [
            `The purpose Server Authentication is switched off for ${name}.`,
            "Switch it on in the certificate's properties in certmgr.msc, or ask your administrator.",
          ]
        : [`${name} was not issued for the purpose of server authentication.`, replace];
    case 'expired':
      return [
        `${name} expired${link ? ` on ${day(link.notAfter)}` : ''}.`,
        `Check this machine's clock, and ${isStored ? 'install the renewed certificate' : "ask the server's owner to renew it"}.`,
      ];
    case 'not-yet-valid':
      return [`${name} is not yet valid.`, "Check this machine's clock."];
    case 'disallowed':
      return [
        `${name} is disallowed: Windows has banned it.`,
        `Do not work around this; ask the server's owner for a certificate from another authority.`,
      ];
    case 'wrong-host':
      return [
        `The certificate is for the wrong host: it names ${findings.names || name}, not ${host}.`,
        "Connect by a name that it has, or ask the server's owner to add this one.",
      ];
    case 'timeout':
      return [
        'Windows gave no verdict in time, most likely while fetching an issuer.',
        'Have the server send its whole chain.',
      ];
    default:
      return [
        verdict && !verdict.trusted
          ? `${verdict.message}.`
          : `Node refuses the chain with ${withPackage.code}.`,
        replace,
      ];
  }
}

export function diagnose(findings: Findings, host: string): Diagnosis {
  if (findings.withPackage.accepted) {
    return findings.nodeAlone.accepted
      ? {
          kind: 'none',
          cause: 'Nothing is wrong: Node trusts this server by itself.',
          remedy: 'None is needed.',
        }
      : {
          kind: 'needs-package',
          cause: 'The system trusts this server, and Node alone lacks a certificate of its chain.',
          remedy: `${isWindows ? "Load require('win-ca-store') first" : 'Call install()'}, or start the program with: win-ca-store run -- COMMAND`,
        };
  }
  const { reason, link } = faultIn(findings);
  const name = link && `"${shortName(link.subject)}"`;
  const wanted = reason === 'issuer-missing' ? link?.issuer : link?.subject;
  const lacksRoot = reason === 'untrusted-root' || reason === 'issuer-missing';
  if (lacksRoot && process.env.WIN_CA_STORE_FILE) {
    const cause = `WIN_CA_STORE_FILE stands in for the system's roots, and does not complete the chain of ${name}.`;
    return {
      kind: 'replaced-by-file',
      cause,
      remedy: 'Add the root and its intermediates to that file, or unset the variable.',
    };
  }
  if (
    lacksRoot &&
    findings.stored.some(
      (entry) => entry.subject === wanted && entry.reason === 'not-in-root-store',
    )
  ) {
    const cause = `The root "${shortName(wanted ?? '')}" is in the CA store (Intermediate Certification Authorities) instead of Root.`;
    return {
      kind: 'root-in-ca-store',
      cause,
      remedy: `If you trust it, import it into ${rootStore}.`,
    };
  }
  const [cause, remedy] = adviceOn(reason, link, findings, host);
  return { kind: reason ?? 'rejected', cause, remedy };
}

export function diagnoseFailure(
  { stage, message }: ConnectionFailure,
  viaProxy: boolean,
): Diagnosis {
  return stage === 'network'
    ? {
        kind: 'network',
        cause: `This is a network failure, not a matter of the server's certificate: ${message}.`,
        remedy: viaProxy
          ? 'Check HTTPS_PROXY, its credentials and NO_PROXY.'
          : 'Check the name and the port and, if you are behind a proxy, set HTTPS_PROXY.',
      }
    : {
        kind: 'handshake',
        cause: `The network connection was made, but the TLS handshake failed: ${message}.`,
        remedy:
          'Check that this port speaks TLS, and whether the server wants a client certificate.',
      };
}
