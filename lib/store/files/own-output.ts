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

/**
 * Where a copy came from:
 * - `'system'`: this user's stores on this machine, which are the ones that we read.
 * - `'file'`: a certificate file of this user's on this machine.
 * - `'elsewhere'`: another machine, or another user.
 * - `'unmarked'`: an earlier release, whose comments have only the subject. It may be from elsewhere,
 *   and so the only source of a root, and only `export` may drop it.
 */
export type Origin = 'system' | 'file' | 'elsewhere' | 'unmarked';

export const everyOrigin: Origin[] = ['system', 'file', 'elsewhere', 'unmarked'];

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

function markedOrigin({ comment }: Block): Origin | undefined {
  const [, source, writerId] = /^win-ca-store copy \((\w+) (\w+)\): /.exec(comment) ?? [];
  if (!source) return undefined;
  if (writerId !== localId()) return 'elsewhere';
  return source === 'file' ? 'file' : 'system';
}

const publicRoots = once(() => new Set(tls.rootCertificates.flatMap(fromPem).map(derId)));

const idsOf = (blocks: Block[]): string[] => blocks.map(({ der }) => derId(der));

/**
 * People write a subject above a certificate too, so more evidence is needed. Either the file starts
 * with `hashedFileMark`, or it has several such comments and also holds one of Node's built-in roots
 * under one or is the file that `export` is about to replace.
 */
function unmarkedCopies(text: string, blocks: Block[], isOutput: boolean): string[] {
  const hasSubject = ({ comment, der }: Block): boolean =>
    comment.includes('=') && comment === subjectComment(der);
  const ids = [...new Set(idsOf(blocks.filter(hasSubject)))];
  const others = new Set(idsOf(blocks.filter((block) => !hasSubject(block))));
  const isOurs =
    text.startsWith(hashedFileMark) ||
    (ids.length > 1 && (isOutput || ids.some((id) => publicRoots().has(id))));
  return isOurs ? ids.filter((id) => !others.has(id)) : [];
}

/**
 * Tells whose the certificates in a file are. It returns the derId() of each that is our copy from one
 * of these origins. A certificate that the file also holds without our comment is the user's.
 */
export function copiesIn(path: string, origins: Origin[], isOutput = false): Set<string> {
  const text = textOf(path);
  const blocks = blocksIn(text);
  const usersOwn = new Set(idsOf(blocks.filter((block) => !markedOrigin(block))));
  const marked = idsOf(
    blocks.filter((block) => origins.some((each) => each === markedOrigin(block))),
  );
  return new Set([
    ...marked.filter((id) => !usersOwn.has(id)),
    ...(origins.includes('unmarked') ? unmarkedCopies(text, blocks, isOutput) : []),
  ]);
}

/**
 * The copies in a file that are to be ignored, because the stores are read afresh. If
 * WIN_CA_STORE_FILE replaces the system's roots, those that came from files are ignored too.
 */
export function supersededIn(path: string, rootsReplaced: boolean): Set<string> {
  return copiesIn(path, rootsReplaced ? ['system', 'file'] : ['system']);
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
