// What the sources report. Policy decides on these records and nothing else.
import type { Location } from '../types';
import type { Identity } from '../x509/identity';

export const locations: readonly Location[] = [
  'currentUser',
  'localMachine',
  'currentUserPolicy',
  'localMachinePolicy',
  'enterprise',
];

export const trustStores = ['Root', 'CA', 'TrustedPeople', 'Disallowed'];

/** Times are milliseconds since 1970. An absent list of purposes restricts nothing. */
export interface CertificateFacts extends Identity {
  der: Buffer;
  thumbprint: string;
  /** The signed part under each digest, SHA-256 first. Re-encoding a signature cannot change it. */
  signedHashes: string[];
  /** MD5 of the public key. */
  publicKeyId: string;
  notBefore: number;
  notAfter: number;
  /** Basic constraints, where it has them. */
  isAuthority?: boolean;
  /** Version 1, or with a Netscape type: OpenSSL may let it sign without basic constraints. */
  isLegacyAuthority: boolean;
  /** It has the name constraints extension. */
  hasNameConstraints: boolean;
  /** It has a DNS name or an IP address among its alternative names. */
  namesHosts: boolean;
  /** The first byte of the key usage extension. */
  keyUsage?: number;
  signatureAlgorithm: string;
  signatureParameters: string;
  keyAlgorithm: string;
  extensionPurposes?: string[];
  propertyPurposes?: string[];
  /** Microsoft's extension that does the job of the purposes. */
  applicationPolicies?: string[];
  /** They do not decode, or come with qualifiers, mappings or constraints. */
  hasUnreadPolicies: boolean;
  friendlyName: string;
  /** Microsoft's properties 104 and 122. */
  disabledAt?: number;
  disabledPurposes?: string[];
  /** Properties 126 and 127: certificates issued later are not trusted for these purposes. */
  distrustIssuedAfter?: number;
  distrustPurposes?: string[];
  /** Property 84. */
  hasNameConstraintProperty: boolean;
  /** Some field is there but could not be read. */
  damaged: boolean;
}

export interface StoreEntry extends CertificateFacts {
  /** A store's name, or the variable that named a file. */
  store: string;
  location: Location;
}

/** What Windows' chain engine built. The statuses are CERT_TRUST_* error bits. */
export interface ChainReport {
  /** Set where no chain could be built at all. */
  error?: string;
  status: number;
  policyError?: string;
  elements: Array<{ facts: CertificateFacts; keyBits: number; status: number }>;
  /** What OpenSSL has against that path. Absent where it did not get to say. */
  verifyErrors?: Array<{ depth: number; code: number; text: string }>;
}
