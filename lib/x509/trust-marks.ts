// What OpenSSL appends to a TRUSTED CERTIFICATE. Neither Node nor CryptoAPI decodes it:
//   SEQUENCE { trust SEQUENCE OF OID, reject [0] OF OID, alias, key identifier, other [1] }
// Each member is optional.

const tags = { oid: 0x06, sequence: 0x30, reject: 0xa0 };
const membersInOrder = [tags.sequence, tags.reject, 0x0c, 0x04, 0xa1];
const anyPurpose = '2.5.29.37.0';
/** Server, client, code signing, e-mail, time stamping and OCSP. */
const usualPurposes = [1, 2, 3, 4, 8, 9].map((last) => `1.3.6.1.5.5.7.3.${last}`);

interface Element {
  tag: number;
  body: Buffer;
}

/** Throws unless the bytes are whole DER elements. */
function elementsOf(bytes: Buffer): Element[] {
  const elements: Element[] = [];
  for (let at = 0; at < bytes.length;) {
    const first = bytes.readUInt8(at + 1);
    const start = at + 2 + (first < 0x80 ? 0 : first - 0x80);
    const end = start + (first < 0x80 ? first : bytes.readUIntBE(at + 2, first - 0x80));
    if (end > bytes.length) throw new RangeError('An element is cut short.');
    elements.push({ tag: bytes.readUInt8(at), body: bytes.subarray(start, end) });
    at = end;
  }
  return elements;
}

function toOid({ tag, body }: Element): string {
  if (tag !== tags.oid || body.length > 64 || (body.at(-1) ?? 0x80) >= 0x80)
    throw new RangeError('This is no OID.');
  const arcs = [0n];
  for (const byte of body) {
    arcs.push((arcs.pop()! << 7n) | BigInt(byte & 0x7f));
    if (byte < 0x80) arcs.push(0n);
  }
  // The first number holds two arcs.
  const [both = 0n, ...rest] = arcs.slice(0, -1);
  const first = both < 80n ? both / 40n : 2n;
  return [first, both - first * 40n, ...rest].join('.');
}

function decode(bytes: Buffer): { trust?: string[]; reject?: string[] } {
  const [whole, ...others] = elementsOf(bytes);
  if (whole?.tag !== tags.sequence || others.length > 0) throw new RangeError('No sequence.');
  const members = elementsOf(whole.body);
  const places = members.map(({ tag }) => membersInOrder.indexOf(tag));
  if (places.some((place, index) => place <= (places[index - 1] ?? -1)))
    throw new RangeError('A member is unknown or out of order.');
  const oidsIn = (wanted: number): string[] | undefined => {
    const member = members.find(({ tag }) => tag === wanted);
    return member && elementsOf(member.body).map(toOid);
  };
  return { trust: oidsIn(tags.sequence), reject: oidsIn(tags.reject) };
}

/**
 * The purposes that the marks leave, or undefined if these are no sound marks. As in OpenSSL, a
 * rejection wins and a trust list is complete.
 */
export function purposesOfMarks(bytes: Buffer): string[] | 'all' | undefined {
  if (bytes.length === 0) return 'all';
  try {
    const { trust = [anyPurpose], reject = [] } = decode(bytes);
    if (reject.includes(anyPurpose)) return [];
    if (trust.includes(anyPurpose) && reject.length === 0) return 'all';
    // A list cannot say "all but these", so rare purposes are lost with the rejected ones.
    const trusted = trust.flatMap((oid) => (oid === anyPurpose ? usualPurposes : oid));
    return trusted.filter((oid) => !reject.includes(oid));
  } catch {
    return undefined;
  }
}
