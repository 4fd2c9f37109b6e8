// What the addon reports about certificates and chains. Names and key identifiers are not
// among it: lib/x509 reads those from the DER, so that they are compared in one way on every system.
import type { Location } from '../types';

export const locations: readonly Location[] = [
  'currentUser',
  'localMachine',
  'currentUserPolicy',
  'localMachinePolicy',
  'enterprise',
];

export const trustStores = ['Root', 'CA', 'TrustedPeople', 'Disallowed'];

/** Times are milliseconds since 1970. An absent list of purposes restricts nothing. */
export interface CertificateFacts {
  der: Buffer;
  /** SHA-1 of the whole certificate. All hashes are in upper-case hex. */
  thumbprint: string;
  /** Hashes of the TBSCertificate, SHA-256 first. Unlike the thumbprint, they ignore the signature. */
  tbsHashes: string[];
  /** MD5 of the public key. */
  publicKeyMd5: string;
  notBefore: number;
  notAfter: number;
  /** The cA flag of the basic constraints. It is absent if the certificate lacks that extension. */
  isCA?: boolean;
  /** Version 1, or with a Netscape type: OpenSSL may let it sign without basic constraints. */
  isLegacyCA: boolean;
  /** It has a DNS name or an IP address among its alternative names. */
  namesHosts: boolean;
  /** The first byte of the key usage extension. */
  keyUsage?: number;
  signatureAlgorithm: string;
  signatureParameters: string;
  keyAlgorithm: string;
  /** The OIDs in the extended key usage extension. */
  extensionPurposes?: string[];
  /** The purposes that the entry is limited to in its store, as certmgr lets a user choose them. */
  propertyPurposes?: string[];
  /** Microsoft's own extension for purposes, which Windows prefers to the standard one. */
  applicationPolicies?: string[];
  /** The application policies do not decode, or come with qualifiers, mappings or constraints. */
  hasUnreadPolicies: boolean;
  friendlyName: string;
  /** The entry names a private key. Only opening that key would show whether it still exists. */
  hasPrivateKey: boolean;
  /** Property 19, which enrolment sets on a certificate that has expired or has been replaced. */
  isArchived?: boolean;
  /** Properties 104 and 122: Microsoft has disabled the root from this time, or for these purposes. */
  disabledAt?: number;
  disabledPurposes?: string[];
  /** Properties 126 and 127: certificates issued later are not trusted for these purposes. */
  distrustIssuedAfter?: number;
  distrustPurposes?: string[];
  /** Property 84: Microsoft has limited the names that the root may issue certificates for. */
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
  /** OpenSSL's errors for that path. It is absent if OpenSSL could not be asked. */
  verifyErrors?: Array<{ depth: number; code: number; text: string }>;
}
