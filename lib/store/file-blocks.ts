// Cuts a file into the binary objects that it holds, however it was saved or pasted together.

/** One object of a file, or why it could not be cut out. */
export type Block = { place: string } & ({ bytes: Buffer } | { problem: string });

const serializedStore = Buffer.from('\0\0\0\0CERT', 'latin1');
const usableLabel = /^((X509 )?CERTIFICATE|PKCS ?#?7.*|CMS)$/;

export function isSerializedStore(bytes: Buffer): boolean {
  return bytes.subarray(0, serializedStore.length).equals(serializedStore);
}

/** The size of a leading ASN.1 sequence's header, and of the whole; undefined if there is none. */
export function measureSequence(bytes: Buffer): { header: number; total: number } | undefined {
  const [tag, first = 0] = bytes;
  if (tag !== 0x30 || first > 0x84) return undefined;
  if (first < 0x80) return { header: 2, total: 2 + first };
  const digits = first - 0x80;
  if (digits === 0 || bytes.length < 2 + digits) return { header: 2, total: bytes.length };
  return { header: 2 + digits, total: 2 + digits + bytes.readUIntBE(2, digits) };
}

function isBinary(bytes: Buffer): boolean {
  // Text can start with "0" too, but no sequence of ours goes on with a printable character.
  const sequence = measureSequence(bytes);
  const next = sequence && bytes[sequence.header];
  return isSerializedStore(bytes) || next === 0x02 || (sequence !== undefined && bytes[1]! >= 0x80);
}

/** Files that were joined with `copy /b` hold several objects. */
function binaryBlocks(bytes: Buffer): Block[] {
  const blocks: Block[] = [];
  for (let rest = bytes; rest.some((byte) => byte > 0x20);) {
    const size = isBinary(rest) ? (measureSequence(rest)?.total ?? rest.length) : rest.length;
    blocks.push({ place: `block ${blocks.length + 1}`, bytes: rest.subarray(0, size) });
    rest = rest.subarray(size);
  }
  return blocks;
}

function decodeBase64(text: string): Buffer | undefined {
  // "\n" as two characters comes from JSON and .env files.
  const compact = text.replace(/\s|\\[rn]/g, '').replace(/={1,2}$/, '');
  return compact === '' || /[^A-Za-z0-9+/]/.test(compact)
    ? undefined
    : Buffer.from(compact, 'base64');
}

function pemBlock(
  label: string,
  body: string | undefined,
): { bytes: Buffer } | { problem: string } {
  if (label.includes('PRIVATE KEY')) return { problem: 'is a private key, not a certificate' };
  if (label === 'TRUSTED CERTIFICATE') {
    return { problem: 'has OpenSSL trust settings; convert it with `openssl x509`' };
  }
  if (!usableLabel.test(label)) return { problem: `is a ${label}, not a certificate` };
  if (body === undefined) return { problem: 'has no END line' };
  const bytes = decodeBase64(body);
  return bytes ? { bytes } : { problem: 'is not valid Base64' };
}

function pemBlocks(text: string): Block[] {
  const markers = [...text.matchAll(/-{2,5} ?(BEGIN|END) ([A-Z0-9 #]{1,40})-{2,5}/g)];
  const blocks: Block[] = [];
  let line = 1;
  markers.forEach((marker, index) => {
    const [previous, next] = [markers[index - 1], markers[index + 1]];
    const linesBefore = text.slice(previous?.index, marker.index).split(/\r\n?|\n/);
    line += linesBefore.length - 1;
    const place = `block ${blocks.length + 1} (line ${line})`;
    if (marker[1] === 'END') {
      if (previous?.[1] !== 'BEGIN') blocks.push({ place, problem: 'has no BEGIN line' });
    } else if (/^\s*(#|;|\/\/)/.test(linesBefore.at(-1) ?? '')) {
      blocks.push({ place, problem: 'is commented out' });
    } else {
      const start = marker.index + marker[0].length;
      const body = next?.[1] === 'END' ? text.slice(start, next.index) : undefined;
      blocks.push({ place, ...pemBlock((marker[2] ?? '').trim(), body) });
    }
  });
  return blocks;
}

export function splitIntoBlocks(file: Buffer): Block[] {
  if (isBinary(file)) return binaryBlocks(file);
  // PEM is ASCII, so dropping the rest reads UTF-16, byte-order marks and any mix of them.
  const text = file.toString('latin1').replace(/[^\t\n\r -~]/g, '');
  const blocks = pemBlocks(text);
  if (blocks.length > 0) return blocks;
  const bare = decodeBase64(text);
  return bare && isBinary(bare) ? binaryBlocks(bare) : [];
}
