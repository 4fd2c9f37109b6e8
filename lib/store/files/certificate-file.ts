// Reads the certificates in a file that the user has named, for instance in SSL_CERT_FILE. A broken
// part of the file is skipped and reported, and the other certificates are still used.
import { readFileSync, statSync } from 'node:fs';
import { resolve } from 'node:path';
import { codeOf, debug, codedError, type CodedError } from '../../host/diagnostics';
import { serverAuth } from '../../x509/oids';
import { parse } from '../../x509/certificate';
import { isSelfSigned } from '../../x509/names-and-key-ids';
import { isWindows } from '../../host/platform';
import { causeOf } from '../../host/system-error';
import { addon } from '../windows/addon';
import { describe } from '../describe';
import type { CertificateFacts } from '../facts';
import { isJavaKeyStore, isSerializedStore, splitIntoBlocks } from '../../x509/file-blocks';
import { readHeader, sizeOfSequence, tags } from '../../x509/der';
import { adviceOnKeyStore } from '../../x509/key-stores';
import { purposesOfTrustSettings } from '../../x509/trust-settings';

export interface FileContents {
  certificates: CertificateFacts[];
  /**
   * The hashes of the certificates, other than roots, that OpenSSL's trust settings reject. They
   * are treated as disallowed. Leaving them out would not be enough, because a server can send
   * them.
   */
  disallowedHashes?: string[];
  /** Says which parts of the file were skipped, or why the whole file is unusable. */
  problem?: CodedError;
}

const sizeLimit = 16 * 1024 * 1024;
/**
 * Reading stops at this many unusable blocks. A file of junk can have millions, and each one is
 * slow. Intact blocks of other kinds do not count: they are quick to skip, and a bundle may hold
 * many CRLs.
 */
const problemLimit = 5_000;
const problemsShown = 10;

/** The certificates in one block of a file, and what is wrong with that block. */
interface BlockContents {
  certificates?: CertificateFacts[];
  disallowedHashes?: string[];
  problem?: string;
  /** The block is skipped because of its kind and is not damaged. See `problemLimit`. */
  isIntact?: boolean;
}

function readContainer(bytes: Buffer, kind: string): BlockContents {
  if (!isWindows)
    return { problem: `is a ${kind} file, which only Windows can read; export it as PEM` };
  const { certificates, error } = addon().readContainer(bytes);
  if (error) return { certificates, problem: `is a damaged ${kind} file` };
  return certificates.length > 0
    ? { certificates }
    : { problem: `is a ${kind} file with no certificate in it` };
}

/** OpenSSL's trust settings may follow the certificate. They limit it as a store's purposes do. */
function readCertificate(bytes: Buffer): BlockContents {
  const der = bytes.subarray(0, sizeOfSequence(bytes));
  const facts = parse(der) && describe(der);
  if (!facts) return { problem: 'is not a certificate, or is damaged' };
  const purposes = purposesOfTrustSettings(bytes.subarray(der.length)) ?? 'all';
  if (purposes === 'all') return { certificates: [facts] };
  const isDisallowed = !isSelfSigned(facts.der) && !purposes.includes(serverAuth);
  return {
    certificates: [{ ...facts, propertyPurposes: purposes }],
    disallowedHashes: isDisallowed ? [facts.thumbprint, ...facts.tbsHashes.slice(0, 1)] : [],
  };
}

function readObject(bytes: Buffer, path: string, isEncoded: boolean): BlockContents {
  if (isSerializedStore(bytes)) return readContainer(bytes, '.sst');
  // The formats are told apart by the first member of the outer SEQUENCE: the OID of signed data
  // for PKCS #7, version 3 for PKCS #12, and version 0 or 1 or the OID of PBES2 for a private key.
  const start = bytes[0] === tags.sequence ? (readHeader(bytes)?.size ?? 0) : 0;
  const opening = bytes.toString('hex', start, start + 16);
  if (opening.startsWith('06092a864886f70d010702')) return readContainer(bytes, '.p7b');
  if (isJavaKeyStore(bytes) || opening.startsWith('020103')) {
    return { problem: adviceOnKeyStore(bytes, path, isEncoded) };
  }
  if (/^(02010[01]|30..06092a864886f70d01050d)/.test(opening)) {
    return { problem: 'is a private key, not a certificate' };
  }
  return readCertificate(bytes);
}

/** If a certificate is limited to some purposes, drop any copy of it that lacks the limit. */
function withoutPlainCopies(certificates: CertificateFacts[]): CertificateFacts[] {
  const limited = certificates.filter(({ propertyPurposes }) => propertyPurposes);
  const thumbprints = new Set(limited.map(({ thumbprint }) => thumbprint));
  return certificates.filter((each) => each.propertyPurposes || !thumbprints.has(each.thumbprint));
}

interface Blocks {
  certificates: CertificateFacts[];
  disallowedHashes: string[];
  /** The first few problems, and the number of all of them. */
  problems: string[];
  problemCount: number;
  /** False if reading stopped at `problemLimit`. */
  isComplete: boolean;
}

function readBlocks(file: Buffer, path: string): Blocks {
  const found: BlockContents[] = [];
  const problems: string[] = [];
  let [problemCount, unusableCount] = [0, 0];
  for (const block of splitIntoBlocks(file)) {
    const contents: BlockContents =
      'bytes' in block ? readObject(block.bytes, path, block.isEncoded) : block;
    if (contents.certificates) found.push(contents);
    if (!contents.problem) continue;
    if (++problemCount <= problemsShown) problems.push(`${block.place} ${contents.problem}`);
    if (!contents.isIntact && ++unusableCount === problemLimit) break;
  }
  return {
    certificates: withoutPlainCopies(found.flatMap((each) => each.certificates ?? [])),
    disallowedHashes: found.flatMap((each) => each.disallowedHashes ?? []),
    problems,
    problemCount,
    isComplete: unusableCount < problemLimit,
  };
}

function whyUnreadable(error: unknown): string {
  const code = codeOf(error);
  if (code === 'ENOENT' || code === 'ENOTDIR') return 'it does not exist';
  if (code === 'ERR_ACCESS_DENIED') return "Node's permission model forbids reading it";
  return `it cannot be read: ${causeOf(error)}`;
}

/** Returns the file's bytes or, as a string, the reason why it cannot be read. */
function readBytes(path: string): Buffer | string {
  try {
    const stats = statSync(path);
    if (!stats.isFile()) return stats.isDirectory() ? 'it is a folder' : 'it is not a file';
    if (stats.size > sizeLimit) return 'it is larger than 16 MiB';
    return stats.size === 0 ? 'it is empty' : readFileSync(path);
  } catch (error) {
    return whyUnreadable(error);
  }
}

// Resolved paths are remembered, so that a relative one still names the same file after chdir().
const paths = new Map<string, string>();

/** The absolute path that a variable names, without any quotes. */
export function pathOf(value: string): string {
  // In cmd.exe, `set NAME="C:\a b.pem"` keeps the quotes, and `set NAME=a && b` keeps the space.
  const written = value.trim().replace(/^"(.*)"$/, '$1');
  try {
    if (!paths.has(value)) paths.set(value, resolve(written));
    return paths.get(value)!;
  } catch {
    return written; // The current folder has been deleted, so a relative path names nothing.
  }
}

export function readCertificateFile(variable: string, value: string): FileContents {
  if (value.includes('-----BEGIN')) {
    // The value is not repeated, because a private key is often pasted along with the certificate.
    const text = `${variable} holds PEM text instead of a path. Save the text to a file, and name that file.`;
    return { certificates: [], problem: codedError('BAD_FILE', text) };
  }
  const path = pathOf(value);
  const problem = (text: string): CodedError =>
    codedError('BAD_FILE', `${variable} (${path}) ${text}.`);
  const unusable = (cause: string): FileContents => ({
    certificates: [],
    problem: problem(`cannot be used: ${cause}. Point it at a certificate file, or unset it`),
  });

  const bytes = readBytes(path);
  if (typeof bytes === 'string') return unusable(bytes);
  const { certificates, disallowedHashes, problems, problemCount, isComplete } = readBlocks(
    bytes,
    path,
  );
  debug('read %d from %s', certificates.length, path);
  if (!isComplete) {
    // The certificates that were read are dropped too, because the unread part might reject one of
    // them. The disallowed hashes are kept, because dropping one could let a server through.
    const cause = `reading stopped after ${problemLimit} unusable blocks; ${problems[0]}`;
    return { ...unusable(cause), disallowedHashes };
  }
  const more = problemCount - problems.length;
  const listed = problems.join('; ') + (more > 0 ? `; and ${more} more` : '');
  if (certificates.length === 0) return unusable(listed || 'it holds no certificate');
  return listed
    ? { certificates, disallowedHashes, problem: problem(`was read in part: ${listed}`) }
    : { certificates, disallowedHashes };
}
