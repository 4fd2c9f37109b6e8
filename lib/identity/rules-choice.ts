// Keeps the certificate that each rule has chosen. Choosing blocks and may prompt, so it is not done
// for every connection.
import { BoundedCache } from '../host/bounded-cache';
import { codedError, codeOf, messageOf, warnOnce } from '../host/diagnostics';
import { now } from '../host/runtime';
import type { ClientCertificate } from '../types';
import type { Query } from './query';
import { namesHost, ruleFor, toRules } from './rules';

export type Choose = (query: Query) => { options: ClientCertificate; notAfter: number };

/** A rule's certificate, for one connection. */
export interface Login {
  options: ClientCertificate;
  /** Has the certificate chosen again soon, because its key may be gone or the server refused it. */
  noteFailure(): void;
}

/**
 * Finds the first rule that names `hostname`, and gives its certificate if that rule names `destination` too.
 * A `destination` of null means that the host is not known, which gives a warning and no certificate.
 * It throws if the certificate cannot be had. Copies of the package, of any version, call each other's.
 */
export type FindLogin = (hostname: string, destination?: string | null) => Login | undefined;

interface Choice {
  options?: ClientCertificate;
  error?: unknown;
  /** How many attempts in a row have failed. */
  failures: number;
  madeAt: number;
  expires: number;
}

const lifetime = 5 * 60_000;

/**
 * The pause after a failure doubles up to the longest, so that a program that retries does not put up
 * one prompt after another.
 */
const shortestPause = 5_000;
const longestPause = 60_000;

/** They are kept by query and not by rule, because connect() is given its rules anew in each call. */
const choices = new BoundedCache<Choice>(256);

/** The time is taken afterwards, because a prompt can stay open for long. */
function attempt(query: Query, choose: Choose, failures: number, clock: () => number): Choice {
  try {
    const { options, notAfter } = choose(query);
    const madeAt = clock();
    return { options, failures: 0, madeAt, expires: Math.min(madeAt + lifetime, notAfter) };
  } catch (error) {
    const madeAt = clock();
    const pause = Math.min(shortestPause * 2 ** failures, longestPause);
    return { error, failures: failures + 1, madeAt, expires: madeAt + pause };
  }
}

function choiceFor(query: Query, choose: Choose, clock: () => number): Choice {
  const key = JSON.stringify(query);
  const last = choices.get(key);
  // A choice from the future means that the clock has been set back.
  if (last && last.madeAt <= clock() && clock() < last.expires) return last;
  const choice = attempt(query, choose, last?.failures ?? 0, clock);
  choices.set(key, choice);
  return choice;
}

const unknownHost =
  'A request with a Host header got no client certificate, because its proxy agent does not show which ' +
  "host the tunnel leads to. Leave out the Host header, or pass getClientCertificate()'s options.";

/** Checks the option `clientCertificates`. It opens no key. */
export function loginsBy(clientCertificates: unknown, choose: Choose, clock = now): FindLogin {
  const rules = toRules(clientCertificates);
  return (hostname, destination = hostname) => {
    const rule = ruleFor(rules, hostname);
    if (rule && destination === null) warnOnce(codedError('NO_CLIENT_CERTIFICATE', unknownHost));
    if (!rule || destination === null || !namesHost(rule, destination)) return undefined;
    const choice = choiceFor(rule.query, choose, clock);
    const { options, error, madeAt } = choice;
    // Each connection gets an error of its own, because libraries add to the errors that they see.
    if (!options) throw Object.assign(new Error(messageOf(error)), { code: codeOf(error) });
    return {
      options: rule.maxVersion === 'TLSv1.2' ? { ...options, maxVersion: 'TLSv1.2' } : options,
      noteFailure() {
        choice.expires = Math.min(choice.expires, madeAt + shortestPause);
      },
    };
  };
}
