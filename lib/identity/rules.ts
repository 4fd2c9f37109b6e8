// Checks the option `clientCertificates`, and finds the rule for a host.
import { isIP } from 'node:net';
import { domainToASCII } from 'node:url';
import { expectOneOf, expectOptions, invalid, toList, toText } from '../host/arguments';
import type { ClientCertificateRule } from '../types';
import { queryFields, toQuery, type Query } from './query';

/** A validated rule. Its hosts are in the form that normalHost() gives, some after `*.`. */
export interface Rule {
  hosts: string[];
  query: Query;
  maxVersion?: ClientCertificateRule['maxVersion'];
}

/**
 * One spelling for each host: lower case, Punycode, no trailing dot, and the shortest form of an
 * IPv6 address. It is undefined for a text that is no host.
 */
function normalHost(text: string): string | undefined {
  if (isIP(text) === 4) return text;
  if (isIP(text) === 6) return domainToASCII(`[${text}]`).slice(1, -1) || undefined;
  // domainToASCII() parses its argument as a part of a URL. It would cut "a.test#.b.test" short,
  // decode "%61", and read "0x7f.1" as an address.
  if (text.length > 254 || !/^[\p{L}\p{M}\p{N}_.-]+$/u.test(text)) return undefined;
  const name = domainToASCII(text).replace(/\.$/, '');
  return isIP(name) || name.split('.').includes('') ? undefined : name;
}

function toPattern(name: string, value: unknown): string {
  const wanted = "one host such as 'a.example', or a domain such as '*.a.example', without a port";
  const text = toText(name, value, /./, wanted);
  const prefix = text.startsWith('*.') ? '*.' : '';
  const host = normalHost(text.slice(prefix.length).replace(/^\[(.*:.*)\]$/, '$1'));
  if (host && !(prefix && isIP(host))) return prefix + host;
  const why = '. A client certificate tells who the user is, so no rule can be for every host';
  throw invalid('VALUE', name, /^[*.]+$/.test(text) ? wanted + why : wanted, value);
}

function toRule(name: string, value: unknown): Rule {
  expectOptions(value, ['hosts', ...queryFields, 'maxVersion'], name);
  const rule = value as ClientCertificateRule;
  const { hosts, maxVersion } = rule;
  const patterns = toList(`${name}.hosts`, hosts, toPattern);
  if (patterns.length === 0) throw invalid('VALUE', `${name}.hosts`, 'one or more hosts', hosts);
  if (maxVersion !== undefined) {
    expectOneOf(`${name}.maxVersion`, maxVersion, ['TLSv1.2', 'TLSv1.3']);
  }
  const fields = queryFields.filter((field) => field in rule);
  const query = Object.fromEntries(fields.map((field) => [field, Reflect.get(rule, field)]));
  return { hosts: patterns, query: toQuery(query, name), maxVersion };
}

export function toRules(value: unknown): Rule[] {
  return toList('options.clientCertificates', value, toRule);
}

export function namesHost({ hosts }: Rule, hostname: string): boolean {
  const host = normalHost(hostname);
  if (!host) return false;
  return hosts.some((each) => (each[0] === '*' ? host.endsWith(each.slice(1)) : host === each));
}

/** The first rule that names this host. */
export function ruleFor(rules: Rule[], hostname: string): Rule | undefined {
  return rules.find((rule) => namesHost(rule, hostname));
}
