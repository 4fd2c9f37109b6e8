// Recognises certificates that this package has copied into a bundle. Users point SSL_CERT_FILE and
// the like at such a bundle. If its contents then counted as the user's own CAs, a root that has
// left the store would be copied from bundle to bundle for ever.
//
// The mark is a comment above each certificate, and not one for the whole file, so that users can
// append CAs of their own or join several files. It also says which machine and user wrote it. A
// bundle from elsewhere is the only source of its roots here, so it counts like any file of the
// user's.
import { Buffer } from 'node:buffer';
import { createHash } from 'node:crypto';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { hostname, userInfo } from 'node:os';
import { join } from 'node:path';
import tls = require('node:tls');
import { toAscii } from '../../host/ascii';
import { once } from '../../host/memoize';
import { platform } from '../../host/platform';
import { fromPem, derId } from '../../x509/certificate';
import { namesOf } from '../describe';

/** A certificate in a bundle of ours. */
export interface Copy {
  /** Its derId(). */
  id: string;
  /** It was copied from a certificate file, and not from the system. */
  isFromFile: boolean;
  /** It was written on this machine by this user, whose stores are the ones that we read. */
  isLocal: boolean;
}

function userName(): string {
  try {
    return userInfo().username;
  } catch {
    return ''; // A container may run under a user ID that has no account.
  }
}

/** Stands for this machine and this user. It is a digest, because bundles are passed around. */
const localId = once(() =>
  createHash('sha256')
    .update([platform, hostname(), userName()].join('\0'))
    .digest('hex')
    .slice(0, 8),
);

/** The words that precede the subject, in the comment above a certificate that we write. */
export function copyMark(isFromFile: boolean): string {
  return `win-ca-store copy (${isFromFile ? 'file' : platform} ${localId()}): `;
}

/** The first line of each file in a folder that `export --format hashed-dir` wrote. */
export const hashedFileMark = '# Written by win-ca-store export ';

/** A subject as it stands in a comment. It is ASCII, because some readers accept nothing else. */
export function subjectComment(der: Buffer): string {
  return (
    toAscii(namesOf(der).subject)
      // A subject must not be able to start a PEM block. Some readers look for "-----BEGIN"
      // anywhere in a line, and OpenSSL reads the rest of a long line as a new line.
      .replace(/-{2,}/g, '-')
      .slice(0, 200)
  );
}

/** An unreadable file counts as empty here, because readCertificateFile() reports its errors. */
function textOf(path: string): string {
  try {
    const stats = statSync(path);
    if (!stats.isFile() || stats.size > 16 * 1024 * 1024) return '';
    const bytes = readFileSync(path);
    // `export > file` in Windows PowerShell writes UTF-16.
    const isUtf16 = bytes[0] === 0xff && bytes[1] === 0xfe;
    return bytes.toString(isUtf16 ? 'utf16le' : 'utf8').replace(/^\ufeff/, '');
  } catch {
    return '';
  }
}

const pemBlock =
  /(?:^# (.{0,300})\r?\n)?-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----/gm;

interface Block {
  comment: string;
  der: Buffer;
}

function blocksIn(text: string): Block[] {
  return Array.from(text.matchAll(pemBlock), ([, comment = '', body = '']) => ({
    comment,
    der: Buffer.from(body, 'base64'),
  }));
}

/**
 * The marked copies in a file. A certificate that the file also holds without a mark is the user's.
 */
export function copiesIn(path: string): Copy[] {
  const copies: Copy[] = [];
  const usersOwn = new Set<string>();
  for (const { comment, der } of blocksIn(textOf(path))) {
    const [, source, writerId] = /^win-ca-store copy \((\w+) (\w+)\): /.exec(comment) ?? [];
    const id = derId(der);
    if (source) copies.push({ id, isFromFile: source === 'file', isLocal: writerId === localId() });
    else usersOwn.add(id);
  }
  return copies.filter(({ id }) => !usersOwn.has(id));
}

const publicRoots = once(() => new Set(tls.rootCertificates.flatMap(fromPem).map(derId)));

/**
 * Returns the derId() of each copy that an earlier release wrote, with only its subject in the
 * comment. Nothing says which machine wrote it, so it may be the only source of a root, and only
 * `export` may drop it.
 *
 * People write such comments too, so more evidence is needed. Either the file starts with
 * `hashedFileMark`, or it has several such comments and also holds one of Node's built-in roots
 * under one or is the file that `export` is about to replace (`isOutput`).
 */
export function unmarkedCopiesIn(path: string, isOutput = false): string[] {
  const text = textOf(path);
  const blocks = blocksIn(text);
  const hasSubject = ({ comment, der }: Block): boolean =>
    comment.includes('=') && comment === subjectComment(der);
  const [candidates, others] = [new Set<string>(), new Set<string>()];
  for (const block of blocks) (hasSubject(block) ? candidates : others).add(derId(block.der));
  const ids = [...candidates];
  const isOurs =
    text.startsWith(hashedFileMark) ||
    (ids.length > 1 && (isOutput || ids.some((id) => publicRoots().has(id))));
  return isOurs ? ids.filter((id) => !others.has(id)) : [];
}

/**
 * Returns the derId() of each copy in a file that is to be ignored: those that came from this
 * user's own stores, which are read afresh. If WIN_CA_STORE_FILE replaces the system's roots, the
 * copies that this user made from files are ignored too.
 */
export function supersededIn(path: string, rootsReplaced: boolean): Set<string> {
  const superseded = copiesIn(path).filter(
    ({ isLocal, isFromFile }) => isLocal && (rootsReplaced || !isFromFile),
  );
  return new Set(superseded.map(({ id }) => id));
}

/** The files that OpenSSL reads in a folder that SSL_CERT_DIR names. */
export function hashedFilesIn(folder: string): string[] {
  try {
    const names = readdirSync(folder).filter((name) => /^[0-9a-f]{8}\.\d+$/.test(name));
    return names.map((name) => join(folder, name));
  } catch {
    return []; // OpenSSL too passes over a folder that it cannot read.
  }
}
