// The flow of `doctor`: examine the server, diagnose its chain or whatever prevented a handshake,
// and add notes on the environment. The Report is what `doctor --json` prints.
import { diagnoseChain } from './chain-causes';
import type { Route } from './connection';
import {
  examine,
  readLocalCertificates,
  type Examination,
  type LocalCertificates,
} from './examine';
import { HandshakeFailure, DiagnosedFailure, UntrustedProxy } from './failure';
import { found, type Diagnosis } from './findings';
import { diagnoseHandshake } from './handshake-causes';
import { notesOnNpm } from './npm-notes';
import { parseProxy, proxyValueFor, type Proxy } from './proxy-variables';
import { addressOf, type Target } from './target';
import { notesOnVariables } from './variable-notes';

type Result = Diagnosis &
  Partial<Pick<Examination, 'sent' | 'built' | 'nodeAlone' | 'withPackage'>> & { notes?: string[] };

export type Report = Result & {
  target: string;
  proxy?: string;
  trusted: boolean;
  notes: string[];
};

/** Explains why an https:// proxy's own certificate is refused, by examining it as a server. */
async function diagnoseProxy(
  { host, port, origin }: Proxy,
  code: string,
  local: LocalCertificates,
): Promise<Diagnosis> {
  const own = await diagnose({ target: { host, port } }, local);
  const { cause, remedy } = own.withPackage?.accepted ? found('unknown', { code }) : own;
  return found('proxy-certificate', { proxy: origin, cause, remedy });
}

async function diagnose(route: Route, local: LocalCertificates): Promise<Result> {
  try {
    const examination = await examine(route, local);
    const { nodeAlone, withPackage, sent, built } = examination;
    return { ...diagnoseChain(examination), nodeAlone, withPackage, sent, built };
  } catch (error) {
    if (error instanceof DiagnosedFailure) return error.diagnosis;
    if (error instanceof HandshakeFailure) return diagnoseHandshake(route, error);
    if (error instanceof UntrustedProxy) return diagnoseProxy(route.proxy!, error.message, local);
    throw error;
  }
}

export async function reportOn(target: Target, env: NodeJS.ProcessEnv): Promise<Report> {
  const proxyValue = proxyValueFor(target, env);
  const route = { target, proxy: parseProxy(proxyValue) };
  const result: Result =
    proxyValue && !/^https?$/.test(route.proxy?.scheme ?? '')
      ? found('proxy-setting', {})
      : await diagnose(route, readLocalCertificates());
  return {
    target: addressOf(target),
    proxy: route.proxy?.origin,
    trusted: result.withPackage?.accepted ?? false,
    ...result,
    notes: [
      ...(result.notes ?? []),
      ...notesOnVariables(target, env),
      ...(target.isWeb ? await notesOnNpm(route, result.withPackage, env) : []),
    ],
  };
}
