// The `list` command: the entries of the stores, as a table or as JSON.
import { parseArgs } from 'node:util';
import { toLocations, toPurposeOid, toStoreNames } from '../trust/options';
import { printable, warnOnce } from '../host/diagnostics';
import { locations } from '../store/facts';
import { list as listStores } from '../trust/listing';
import type { StoreCertificate } from '../types';
import type { Command } from './command';
import { formatDate, paint, printJson, quotedName, shortName, table } from './terminal';
import { needsReissuing, weakKeyBits } from './weak-key';

/**
 * A line to print under the table, where the status alone does not tell what to do. A weak key is
 * not mentioned for an entry that is unusable for some other reason.
 */
function noteOn({ pem, subject, issuer, store, reason }: StoreCertificate): string | undefined {
  const bits = (!reason || reason === 'weak-key') && weakKeyBits(pem);
  if (bits) return needsReissuing(quotedName(subject), bits, !reason);
  return store === 'Root' && reason === 'no-trusted-root'
    ? `${quotedName(subject)} is no root, and counts only once its issuer ${quotedName(issuer)} is trusted.`
    : undefined;
}

function printTable(certificates: StoreCertificate[]): void {
  const rows = certificates.map(({ friendlyName, subject, store, location, notAfter, reason }) => [
    printable(friendlyName) || shortName(subject),
    printable(store),
    location,
    formatDate(notAfter),
    reason ?? 'trusted',
  ]);
  const header = ['Name', 'Store', 'Location', 'Expires', 'Status'];
  console.log(
    table([header, ...rows], (row, column) => {
      if (row === 0) return 'bold';
      if (column < header.length - 1) return undefined;
      return certificates[row - 1]?.trusted ? 'green' : 'yellow';
    }),
  );
  const trusted = certificates.filter((certificate) => certificate.trusted).length;
  console.log(`\n${certificates.length} listed, ${trusted} trusted`);
  for (const note of new Set(certificates.map(noteOn)))
    if (note) console.log(paint('yellow', note));
}

/** A second table, for the entries that have a private key or are in the My store. */
function printKeyTable(all: StoreCertificate[]): void {
  const shown = all.filter((each) => each.hasPrivateKey || each.usableAsClient !== undefined);
  if (shown.length === 0) return;
  const rows = shown.map((each) => [
    each.thumbprint,
    each.hasPrivateKey ? 'yes' : 'no',
    each.usableAsClient ? 'usable' : (each.clientReason ?? 'not in My'),
    printable(each.friendlyName) || shortName(each.subject),
  ]);
  // This is not narrowed to fit the terminal, because a thumbprint that is cut short is useless.
  const widths = [40, 3, 15, 0];
  const line = (row: string[]): string => row.map((cell, i) => cell.padEnd(widths[i]!)).join('  ');
  console.log(`\n${paint('bold', line(['Thumbprint', 'Key', 'As a client', 'Name']))}`);
  for (const row of rows) console.log(line(row));
}

export const list: Command = {
  usage: 'list [--store S] [--location L] [--purpose P] [--json]',
  summary: 'Lists the certificates in the stores, and whether each is trusted.',
  details: `  --store     Root, CA, TrustedPeople, Disallowed (the default four), My, ... May be repeated.
              WIN_CA_STORE_FILE or SSL_CERT_FILE lists the file that this variable names.
  --location  ${locations.join(', ')}. May be repeated.
  --purpose   serverAuth (default), clientAuth or a dotted OID.
  --json      Prints the array of listCertificates().`,

  execute(args) {
    const { values } = parseArgs({
      args,
      options: {
        store: { type: 'string', multiple: true },
        location: { type: 'string', multiple: true },
        purpose: { type: 'string' },
        json: { type: 'boolean' },
      },
    });
    const { certificates, problems } = listStores(
      values.store && toStoreNames(values.store, '--store'),
      toLocations(values.location ?? locations, '--location'),
      toPurposeOid(values.purpose, '--purpose'),
    );
    problems.forEach(warnOnce);
    if (values.json) printJson(certificates);
    else {
      printTable(certificates);
      printKeyTable(certificates);
    }
    return problems.some(({ code }) => code !== 'ERR_WIN_CA_STORE_BAD_FILE') ? 1 : 0;
  },
};
