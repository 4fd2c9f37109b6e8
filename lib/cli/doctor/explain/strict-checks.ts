// Notes the usual flaws that Node and Windows tolerate, but that OpenSSL refuses in its strict mode
// (X509_V_FLAG_X509_STRICT). Python turns that mode on by default from 3.13, and the certificates
// of proxies and private CAs often have one of these flaws. No CA bundle helps then.
import { parse } from '../../../x509/certificate';
import { tags } from '../../../x509/der';
import { fieldsOf } from '../../../x509/fields';
import { quotedName } from '../../terminal';
import type { PathCertificate } from '../probe/certification-path';

// The encoded OIDs 2.5.29.14, .15, .19 and .35.
const subjectKeyIdentifier = '551d0e';
const keyUsage = '551d0f';
const basicConstraints = '551d13';
const authorityKeyIdentifier = '551d23';

/** Maps each extension's OID to whether it is critical. Undefined if none can be read. */
function extensionsOf(der: Buffer): Map<string, boolean> | undefined {
  try {
    const extensions = fieldsOf(der).extensions?.children()[0]?.children();
    const entries = extensions?.map((extension): [string, boolean] => {
      const [oid, flag] = extension.children();
      return [oid!.content.toString('hex'), flag?.tag === tags.boolean && flag.content[0] !== 0];
    });
    return entries && new Map(entries);
  } catch {
    return undefined;
  }
}

function flawsOf({ der }: PathCertificate, isTop: boolean): string[] {
  const extensions = extensionsOf(der);
  if (!extensions) return [];
  const isCA = parse(der)?.ca === true;
  const flaws = [
    isCA && !extensions.has(keyUsage) && 'no key usage extension',
    isCA && !extensions.get(basicConstraints) && 'basic constraints that are not critical',
    isCA && !extensions.has(subjectKeyIdentifier) && 'no subject key identifier',
    !isTop && !extensions.has(authorityKeyIdentifier) && 'no authority key identifier',
  ];
  return flaws.filter((flaw) => flaw !== false);
}

export function noteOnStrictChecks(path: PathCertificate[]): string | undefined {
  // OpenSSL does not apply these checks to a server's certificate that is its own anchor.
  if (path.length < 2) return undefined;
  const flawed = path.flatMap((certificate) => {
    const flaws = flawsOf(certificate, certificate === path.at(-1));
    return flaws.length > 0 ? `${quotedName(certificate.subject)} has ${flaws.join(' and ')}` : [];
  });
  if (flawed.length === 0) return undefined;
  return `${flawed.join('; ')}. Node accepts that, but Python 3.13 and later refuse it by default, whatever their CA bundle. Ask the CA's owner to reissue what is named here.`;
}
