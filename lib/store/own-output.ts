// Recognises certificates that this package has copied into a bundle. Users point SSL_CERT_FILE and
// the like at such a bundle. If its contents then counted as the user's own CAs, a root that has left
// the store would be copied from bundle to bundle for ever.
//
// Each certificate is marked by the comment above it, and not the file as a whole, so that users can
// append CAs of their own or join several files.
import { Buffer } from 'node:buffer';
import { readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { toAscii } from '../host/ascii';
import { platform } from '../host/platform';
import { keyOf } from '../x509/certificate';
import { namesOf } from './describe';

/** A certificate in a bundle of ours. */
export interface Copy {
  der: Buffer;
  /** Where the bundle's roots came from: a value of `process.platform`, or "file". */
  source: string;
}

/** The words that precede the subject, in the comment above a certificate that we write. */
export function copyMark(rootsReplaced: boolean): string {
  return `win-ca-store copy (${rootsReplaced ? 'file' : platform}): `;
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

/** Whoever reads the file's certificates reports its errors, so here it just counts as empty. */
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

/** Our copies in a file. A certificate that the file also holds without a mark is the user's. */
export function copiesIn(path: string): Copy[] {
  const text = textOf(path);
  const blocks = Array.from(text.matchAll(pemBlock), ([, comment, body = '']) => ({
    comment,
    der: Buffer.from(body, 'base64'),
    source: /^win-ca-store copy \((\w+)\): /.exec(comment ?? '')?.[1],
  }));

  // Earlier releases wrote no mark, only the subject. A person might write the same comment above
  // one certificate, so it takes several, or the first line of a hashed folder's file.
  const unmarked = blocks.filter(
    ({ comment, der, source }) =>
      !source && comment?.includes('=') && comment === subjectComment(der),
  );
  if (unmarked.length > 1 || text.startsWith(hashedFileMark)) {
    for (const block of unmarked) block.source = 'win32';
  }

  const usersOwn = new Set(blocks.filter(({ source }) => !source).map(({ der }) => keyOf(der)));
  return blocks.flatMap(({ der, source }) =>
    source && !usersOwn.has(keyOf(der)) ? [{ der, source }] : [],
  );
}

/**
 * The keyOf() of each copy in a file whose source is being read afresh, and which is therefore to be
 * ignored. A bundle from elsewhere, such as Windows' roots in a Linux container, is the only way to
 * those roots, and so counts like any file of the user's.
 */
export function supersededIn(path: string, rootsReplaced: boolean): Set<string> {
  const superseded = copiesIn(path).filter(({ source }) => rootsReplaced || source === platform);
  return new Set(superseded.map(({ der }) => keyOf(der)));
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
