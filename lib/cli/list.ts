// The `list` command: the entries of the stores, as a table or as JSON.
import { parseArgs } from 'node:util';
import { toLocations, toPurposeOid, toStoreNames } from '../trust/options';
import { printable, warnOnce } from '../host/diagnostics';
import { locations } from '../store/facts';
import { list as listStores } from '../trust/listing';
import type { StoreCertificate } from '../types';
import type { Command } from './command';
import {
  formatDate,
  holderName,
  paint,
  printJson,
  quotedName,
  shortName,
  table,
  type Colour,
} from './terminal';
import { isTooWeakHere, needsReissuing, weakKeyBits } from './weak-key';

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

function noteOnMisplacedKey(entry: StoreCertificate): string | undefined {
  if (!entry.hasPrivateKey) return undefined;
  return `"${holderName(entry)}" in ${printable(entry.store)} has a private key, which can be used only from My.`;
}

function printNotes(notes: Array<string | undefined>): void {
  for (const note of new Set(notes)) if (note) console.log(paint('yellow', note));
}

function printTrustTable(certificates: StoreCertificate[]): void {
  const rows = certificates.map((each) => [
    printable(each.friendlyName) || holderName(each),
    printable(each.store),
    each.location,
    formatDate(each.notAfter),
    each.reason ?? 'trusted',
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
  printNotes([...certificates.map(noteOn), ...certificates.map(noteOnMisplacedKey)]);
}

/** What an entry of My can be used as, or else the reason why it cannot. */
function personalStatus(entry: StoreCertificate): string {
  const { usableAsClient, usableAsServer, clientReason, serverReason } = entry;
  // A certificate for servers only is unusable for the reason that a server would have.
  if (!usableAsClient && !usableAsServer)
    return (clientReason === 'wrong-purpose' ? serverReason : clientReason) ?? '';
  if (isTooWeakHere(entry.pem)) return 'weak-key';
  if (usableAsClient && usableAsServer) return 'usable as both';
  return usableAsClient ? 'usable as client' : 'usable as server';
}

/** My is no source of trust, so its table has what a query needs instead. */
function printPersonalTable(certificates: StoreCertificate[]): void {
  const statuses = certificates.map(personalStatus);
  const isUsable = (index: number): boolean => statuses[index]!.startsWith('usable');
  const hasTemplates = certificates.some(({ template }) => template);
  const rows = certificates.map((each, index) => [
    holderName(each) + (each.friendlyName && ` (${printable(each.friendlyName)})`),
    shortName(each.issuer),
    ...(hasTemplates ? [printable(each.template ?? '')] : []),
    each.location,
    formatDate(each.notAfter),
    statuses[index]!,
    each.thumbprint,
  ]);
  const header = [
    'Name',
    'Issuer',
    ...(hasTemplates ? ['Template'] : []),
    'Location',
    'Expires',
    'Status',
    'Thumbprint',
  ];
  const colourOf = (row: number, column: number): Colour | undefined => {
    if (row === 0) return 'bold';
    if (header[column] !== 'Status') return undefined;
    return isUsable(row - 1) ? 'green' : 'yellow';
  };
  // It is not narrowed to fit the terminal, because people copy its names and thumbprints.
  console.log(table([header, ...rows], colourOf, Infinity));
  const usable = certificates.filter((_, index) => isUsable(index));
  console.log(`\n${certificates.length} listed, ${usable.length} usable`);
  printNotes(
    certificates.map((each, index) => {
      const bits = (each.usableAsClient || each.usableAsServer) && weakKeyBits(each.pem);
      return bits ? needsReissuing(`"${holderName(each)}"`, bits, isUsable(index)) : undefined;
    }),
  );
}

const isMy = (store: string): boolean => store.toLowerCase() === 'my';

/** Each entry is in one table: My's own, or the one for all other stores. */
function printTables(certificates: StoreCertificate[], stores: string[] | undefined): void {
  const hasOthers = !stores?.every(isMy);
  if (hasOthers) printTrustTable(certificates.filter(({ store }) => !isMy(store)));
  if (!stores?.some(isMy)) return;
  if (hasOthers) console.log();
  printPersonalTable(certificates.filter(({ store }) => isMy(store)));
}

export const list: Command = {
  usage: 'list [--store S] [--location L] [--purpose P] [--json]',
  summary: 'Lists the certificates in the stores, and whether each is trusted or, in My, usable.',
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
    else printTables(certificates, values.store);
    return problems.some(({ code }) => code !== 'ERR_WIN_CA_STORE_BAD_FILE') ? 1 : 0;
  },
};
