// The flow of `doctor`: examine the server, diagnose its chain or whatever prevented a handshake,
// and add notes on the environment. The Report is what `doctor --json` prints.
import type { ClientCertificate } from '../../types';
import type { VerifySettings } from '../../trust/options';
import { addressOf } from './target/address';
import type { ClientCertificateDemand } from './probe/certificate-request';
import { diagnoseChain } from './explain/chain-causes';
import {
  trustedServerCertificate,
  tryLimits,
  tryLogin,
  type ClientAuthentication,
} from './probe/client-certificate';
import type { Route } from './probe/connection';
import {
  examine,
  readLocalCertificates,
  type Examination,
  type LocalCertificates,
} from './probe/examine';
import { describeError, HandshakeFailure, DiagnosedFailure, UntrustedProxy } from './probe/failure';
import { clientCertificateNotes, found, type Diagnosis } from './findings';
import { diagnoseHandshake } from './explain/handshake-causes';
import { diagnoseLogin } from './explain/login-causes';
import { usableCertificates, type UsableCertificate } from './probe/personal-store';
import { notesOnNpm } from './explain/npm-notes';
import { parseProxy, proxyValueFor, type Proxy } from './target/proxy-variables';
import type { Target } from './target';
import { notesOnVariables } from './explain/variable-notes';

type Result = Diagnosis &
  Partial<
    Pick<Examination, 'sent' | 'built' | 'nodeAlone' | 'withPackage' | 'clientCertificate'>
  > & {
    notes?: string[];
    clientAuthentication?: ClientAuthentication;
    trusted?: boolean;
  };

export type Report = Result & {
  target: string;
  proxy?: string;
  trusted: boolean;
  /** What the user could try with a server that asks for a client certificate. Only on Windows. */
  usableCertificates?: UsableCertificate[];
  notes: string[];
};

/** Explains why an https:// proxy's own certificate is refused, by examining it as a server. */
async function diagnoseProxy(
  { host, port, origin }: Proxy,
  code: string,
  settings: VerifySettings,
  local: LocalCertificates,
): Promise<Diagnosis> {
  const own = await diagnose({ target: { host, port }, settings }, local);
  const { cause, remedy } = own.withPackage?.accepted ? found('unknown', { code }) : own;
  return found('proxy-certificate', { proxy: origin, cause, remedy });
}

/**
 * Adds the server's demand for a client certificate. It becomes the finding if nothing else is
 * wrong. `kind` and the exit code stay as they are, because they say whether the server is trusted.
 */
function withDemand(result: Result, clientCertificate: ClientCertificateDemand): Result {
  if (clientCertificate === 'required' && result.withPackage?.accepted)
    return { ...result, ...found('client-certificate-required', result), clientCertificate };
  const notes = [clientCertificateNotes[clientCertificate], ...(result.notes ?? [])];
  return { ...result, notes, clientCertificate };
}

async function diagnose(route: Route, local: LocalCertificates): Promise<Result> {
  try {
    const examination = await examine(route, local);
    const { nodeAlone, withPackage, sent, built, clientCertificate } = examination;
    const result = { ...diagnoseChain(examination), nodeAlone, withPackage, sent, built };
    return clientCertificate && !route.login ? withDemand(result, clientCertificate) : result;
  } catch (error) {
    if (error instanceof DiagnosedFailure) return error.diagnosis;
    if (error instanceof HandshakeFailure) {
      const diagnosis = await diagnoseHandshake(route, error);
      const isRequired = diagnosis.finding === 'client-certificate-required';
      return { ...diagnosis, clientCertificate: isRequired ? 'required' : undefined };
    }
    if (error instanceof UntrustedProxy)
      return diagnoseProxy(route.proxy!, error.message, route.settings, local);
    throw error;
  }
}

/**
 * Examines the server without the certificate first. A certificate tells who the user is, so it is
 * shown only to a server whose own certificate has been found trusted.
 */
async function diagnoseWith(
  certificate: ClientCertificate,
  route: Route,
  local: LocalCertificates,
): Promise<Result> {
  const anonymous = await diagnose(route, local);
  const { withPackage, clientCertificate } = anonymous;
  if (!clientCertificate && withPackage?.accepted) {
    const isLimited = certificate.maxVersion !== undefined;
    const error = isLimited ? await tryLimits(route, certificate) : undefined;
    if (error) {
      const failure = diagnoseLogin(certificate, { signatures: [], error });
      return { ...anonymous, ...failure, clientAuthentication: 'failed' };
    }
    const later = route.target.isWeb && !isLimited ? [clientCertificateNotes.notRequested] : [];
    const notes = [...later, ...(anonymous.notes ?? [])];
    return { ...anonymous, notes, clientAuthentication: 'not-requested' };
  }
  if (!clientCertificate || withPackage?.accepted === false) {
    return { ...anonymous, clientAuthentication: 'not-tried' };
  }
  try {
    const login = { certificate, server: await trustedServerCertificate(route) };
    const failure = diagnoseLogin(certificate, await tryLogin(route, login));
    if (failure) {
      const isRejected = failure.finding === 'client-certificate-rejected';
      return {
        ...anonymous,
        ...failure,
        trusted: true,
        clientAuthentication: isRejected ? 'rejected' : 'failed',
      };
    }
    // Only now can a handshake be finished with a TLS 1.2 server that insists on a certificate.
    const result = await diagnose({ ...route, login }, local);
    const notes = [clientCertificateNotes.accepted, ...(result.notes ?? [])];
    return { ...result, notes, clientCertificate, clientAuthentication: 'accepted' };
  } catch (error) {
    const diagnosis =
      error instanceof DiagnosedFailure
        ? error.diagnosis
        : found('client-certificate-failed', { error: describeError(error) });
    return { ...anonymous, ...diagnosis, trusted: false, clientAuthentication: 'not-tried' };
  }
}

export async function reportOn(
  target: Target,
  env: NodeJS.ProcessEnv,
  settings: VerifySettings,
  certificate?: ClientCertificate,
): Promise<Report> {
  const proxyValue = proxyValueFor(target, env);
  const route = { target, proxy: parseProxy(proxyValue), settings };
  const result: Result =
    proxyValue && !/^https?$/.test(route.proxy?.scheme ?? '')
      ? found('proxy-setting', {})
      : certificate
        ? await diagnoseWith(certificate, route, readLocalCertificates())
        : await diagnose(route, readLocalCertificates());
  // A server that is not trusted is shown no certificate, so trying one would fail.
  const canTry = !certificate && result.clientCertificate && result.withPackage?.accepted !== false;
  return {
    target: addressOf(target),
    // A proxy with an unknown scheme is not shown, because that "scheme" may be a user name.
    proxy: /^(https?|socks\w*)$/.test(route.proxy?.scheme ?? '') ? route.proxy?.origin : undefined,
    trusted: result.withPackage?.accepted ?? false,
    ...result,
    usableCertificates: canTry ? usableCertificates(target) : undefined,
    notes: [
      ...(result.notes ?? []),
      ...notesOnVariables(target, env),
      ...(target.isWeb ? await notesOnNpm(route, result.withPackage, env) : []),
    ],
  };
}
