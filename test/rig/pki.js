// Makes certificates, revocation lists and trust lists at run time, so no stored fixture can
// expire.
const crypto = require('node:crypto');
const { AsnConvert, OctetString } = require('@peculiar/asn1-schema');
const x509 = require('@peculiar/asn1-x509');
const asn1 = require('asn1js');

const day = 24 * 60 * 60 * 1000;
const inDays = (days) => new Date(Math.floor((Date.now() + days * day) / 1000) * 1000);
const expired = { notBefore: inDays(-20), notAfter: inDays(-10) };
const notYetValid = { notBefore: inDays(10), notAfter: inDays(20) };

const oids = {
  serverAuth: '1.3.6.1.5.5.7.3.1',
  clientAuth: '1.3.6.1.5.5.7.3.2',
  codeSigning: '1.3.6.1.5.5.7.3.3',
  any: '2.5.29.37.0',
};
const signatureOids = {
  'rsa sha256': '1.2.840.113549.1.1.11',
  'rsa sha1': '1.2.840.113549.1.1.5',
  'ec sha256': '1.2.840.10045.4.3.2',
};

const encode = (value) => Buffer.from(AsnConvert.serialize(value));
const toArrayBuffer = (bytes) => new Uint8Array(bytes).buffer;
const hash = (algorithm, bytes) => crypto.createHash(algorithm).update(bytes).digest();
const unique = () => crypto.randomBytes(4).toString('hex');
const sequence = (...value) => new asn1.Sequence({ value });
const set = (...value) => new asn1.Set({ value });
const oid = (value) => new asn1.ObjectIdentifier({ value });
const tagged = (...value) =>
  new asn1.Constructed({ idBlock: { tagClass: 3, tagNumber: 0 }, value });

const rsaKey = (modulusLength) => crypto.generateKeyPairSync('rsa', { modulusLength }).privateKey;
const ecKey = () => crypto.generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey;

// RSA by default, because Wine 8's chain engine now and then fails a good ECDSA signature. Making
// keys is slow, so every test draws on the same pool. A certificate that is made outside a test, as
// in a before() hook, gets a new key.
const pool = [];
let keysTaken;
const pooledKey = () =>
  keysTaken === undefined ? rsaKey(2048) : (pool[keysTaken++] ??= rsaKey(2048));
const reuseKeys = (on) => void (keysTaken = on ? 0 : undefined);

function toName(commonName) {
  const value = new x509.AttributeValue({ utf8String: commonName });
  const attribute = new x509.AttributeTypeAndValue({ type: '2.5.4.3', value });
  return new x509.Name([new x509.RelativeDistinguishedName([attribute])]);
}

/** A subject or an issuer. Each relative name is an object of values by OID, in the encoded order. */
function distinguishedName(...relativeNames) {
  const toAttribute = ([type, utf8String]) =>
    new x509.AttributeTypeAndValue({ type, value: new x509.AttributeValue({ utf8String }) });
  return new x509.Name(
    relativeNames.map(
      (each) => new x509.RelativeDistinguishedName(Object.entries(each).map(toAttribute)),
    ),
  );
}

const rawExtension = (id, value) => ({ oid: id, value: Buffer.from(value.toBER()) });

/** An alternative name extension with a user principal name, and perhaps an email address. */
function principalName(value, email) {
  const names = [tagged(oid('1.3.6.1.4.1.311.20.2.3'), tagged(new asn1.Utf8String({ value })))];
  const idBlock = { tagClass: 3, tagNumber: 1 };
  if (email) names.push(new asn1.Primitive({ idBlock, valueHex: Buffer.from(email) }));
  return rawExtension(x509.id_ce_subjectAltName, sequence(...names));
}

/** The extension for an AD CS template that is given by its name, or by its OID and its version. */
const template = (value, version = 100) =>
  /^[\d.]+$/.test(value)
    ? rawExtension(
        '1.3.6.1.4.1.311.21.7',
        sequence(oid(value), new asn1.Integer({ value: version })),
      )
    : rawExtension('1.3.6.1.4.1.311.20.2', new asn1.BmpString({ value }));

function publicKeyInfo(key) {
  const der = crypto.createPublicKey(key).export({ type: 'spki', format: 'der' });
  return AsnConvert.parse(der, x509.SubjectPublicKeyInfo);
}

const keyBits = (key) => Buffer.from(publicKeyInfo(key).subjectPublicKey);

function algorithmFor(key, digest) {
  const type = key.asymmetricKeyType;
  const algorithm = signatureOids[`${type} ${digest}`];
  return new x509.AlgorithmIdentifier({ algorithm, ...(type === 'rsa' && { parameters: null }) });
}

const purposeList = (purposes) => new x509.ExtendedKeyUsage(purposes.map((p) => oids[p] ?? p));

const encodePurposes = (purposes) => encode(purposeList(purposes));

function extensionsOf(options, keyId, issuerKeyId) {
  const { isCA, pathLength, usage, purposes, hosts, permitted, aia, crl, keyIds } = options;
  const uri = (uniformResourceIdentifier) => new x509.GeneralName({ uniformResourceIdentifier });
  const dns = (dNSName) => new x509.GeneralName({ dNSName });
  const host = (name) =>
    /^[\d.]+$/.test(name) ? new x509.GeneralName({ iPAddress: name }) : dns(name);
  const values = {
    [x509.id_ce_basicConstraints]:
      isCA !== undefined && new x509.BasicConstraints({ cA: isCA, pathLenConstraint: pathLength }),
    [x509.id_ce_keyUsage]:
      usage && new x509.KeyUsage(usage.reduce((bits, name) => bits | x509.KeyUsageFlags[name], 0)),
    [x509.id_ce_extKeyUsage]: purposes && purposeList(purposes),
    [x509.id_ce_subjectAltName]: hosts && new x509.SubjectAlternativeName(hosts.map(host)),
    [x509.id_ce_nameConstraints]:
      permitted &&
      new x509.NameConstraints({
        permittedSubtrees: new x509.GeneralSubtrees([
          new x509.GeneralSubtree({ base: dns(permitted) }),
        ]),
      }),
    [x509.id_ce_subjectKeyIdentifier]: keyIds && new x509.SubjectKeyIdentifier(keyId),
    [x509.id_ce_authorityKeyIdentifier]:
      keyIds &&
      new x509.AuthorityKeyIdentifier({ keyIdentifier: new x509.KeyIdentifier(issuerKeyId) }),
    [x509.id_pe_authorityInfoAccess]:
      aia &&
      new x509.AuthorityInfoAccessSyntax([
        new x509.AccessDescription({
          accessMethod: x509.id_ad_caIssuers,
          accessLocation: uri(aia),
        }),
      ]),
    [x509.id_ce_cRLDistributionPoints]:
      crl &&
      new x509.CRLDistributionPoints([
        new x509.DistributionPoint({
          distributionPoint: new x509.DistributionPointName({ fullName: [uri(crl)] }),
        }),
      ]),
  };
  const builtIn = Object.entries(values)
    .filter(([, value]) => value)
    .map(([oid, value]) => ({
      oid,
      critical: options.critical?.includes(oid),
      value: encode(value),
    }));
  const extensions = [...builtIn, ...(options.extensions ?? [])].map(
    ({ oid, critical = false, value }) =>
      new x509.Extension({ extnID: oid, critical, extnValue: new OctetString(value) }),
  );
  return extensions.length > 0 ? new x509.Extensions(extensions) : undefined;
}

function toPem(der, label = 'CERTIFICATE') {
  const lines = der.toString('base64').match(/.{1,64}/g);
  return `-----BEGIN ${label}-----\n${lines.join('\n')}\n-----END ${label}-----\n`;
}

const asAuthority = { isCA: true, usage: ['keyCertSign', 'cRLSign'] };
const asServer = {
  isCA: false,
  usage: ['digitalSignature', 'keyEncipherment'],
  purposes: ['serverAuth'],
  hosts: ['localhost', '127.0.0.1'],
};

const thumbprintsMade = new Set();
const isTestCertificate = (thumbprint) => thumbprintsMade.has(thumbprint);

class Certificate {
  /**
   * `subject` and `issuer` take an x509.Name, in place of `name` and the issuer's subject.
   * `critical` lists the OIDs of built-in extensions, and `extensions` adds raw ones, each as
   * `{ oid, critical, value }`.
   */
  constructor(given, issuer = this) {
    const options = { keyIds: true, digest: 'sha256', version: 3, ...given };
    this.name = options.name;
    this.isCA = options.isCA;
    this.subject = options.subject ?? toName(this.name);
    this.key = options.key ?? pooledKey();
    // This is random, and not the key's hash as is usual. Tests reuse keys, so Windows would
    // otherwise find an issuer that it cached in an earlier test.
    this.keyId = options.keyId ?? crypto.randomBytes(20);
    this.serial = options.serial ?? Buffer.concat([Buffer.of(1), crypto.randomBytes(11)]);
    this.validity = {
      notBefore: options.notBefore ?? inDays(-1),
      notAfter: options.notAfter ?? inDays(30),
    };
    const algorithm = algorithmFor(issuer.key, options.digest);
    const tbsCertificate = new x509.TBSCertificate({
      version: options.version - 1,
      serialNumber: toArrayBuffer(this.serial),
      signature: algorithm,
      issuer: options.issuer ?? issuer.subject,
      subject: this.subject,
      validity: new x509.Validity(this.validity),
      subjectPublicKeyInfo: publicKeyInfo(this.key),
      extensions:
        options.version === 3 ? extensionsOf(options, this.keyId, issuer.keyId) : undefined,
    });
    this.signedPart = encode(tbsCertificate);
    const signatureValue = toArrayBuffer(crypto.sign(options.digest, this.signedPart, issuer.key));
    this.der = encode(
      new x509.Certificate({ tbsCertificate, signatureAlgorithm: algorithm, signatureValue }),
    );
    this.pem = toPem(this.der);
    this.thumbprint = hash('sha1', this.der).toString('hex').toUpperCase();
    thumbprintsMade.add(this.thumbprint);
  }

  get keyPem() {
    return this.key.export({ type: 'pkcs8', format: 'pem' });
  }

  /** Microsoft's disallowed list names a key by this hash, and a certificate by `signatureHash`. */
  get keyHash() {
    return hash('md5', keyBits(this.key));
  }

  get signatureHash() {
    return hash('sha256', this.signedPart);
  }

  /** The options that give another certificate this one's name, key and key identifier. */
  get nameAndKey() {
    const { name, subject, key, keyId } = this;
    // `subject` overrides `name`. It is left out where it can be, so `{ ...nameAndKey, name }`
    // renames.
    const isPlain = encode(subject).equals(encode(toName(name)));
    return { name, key, keyId, ...(!isPlain && { subject }) };
  }

  issue(options) {
    return new Certificate({ name: `Server ${unique()}`, ...asServer, ...options }, this);
  }

  intermediate(options) {
    return new Certificate({ name: `Intermediate ${unique()}`, ...asAuthority, ...options }, this);
  }

  revocationList(revoked = []) {
    const signatureAlgorithm = algorithmFor(this.key, 'sha256');
    const entries = revoked.map(
      ({ serial }) =>
        new x509.RevokedCertificate({
          userCertificate: toArrayBuffer(serial),
          revocationDate: new x509.Time(inDays(-1)),
        }),
    );
    const tbsCertList = new x509.TBSCertList({
      version: 1,
      signature: signatureAlgorithm,
      issuer: this.subject,
      thisUpdate: new x509.Time(inDays(-1)),
      nextUpdate: new x509.Time(inDays(7)),
      revokedCertificates: entries.length > 0 ? entries : undefined,
    });
    const signature = toArrayBuffer(crypto.sign('sha256', encode(tbsCertList), this.key));
    return encode(new x509.CertificateList({ tbsCertList, signatureAlgorithm, signature }));
  }
}

const authority = (options) =>
  new Certificate({ name: `Root ${unique()}`, ...asAuthority, ...options });
const selfSigned = (options) =>
  new Certificate({ name: `Server ${unique()}`, ...asServer, ...options });

/** PKCS #7 signed data with no signer. */
function signedData(content, ...rest) {
  const body = sequence(new asn1.Integer({ value: 1 }), set(), content, ...rest, set());
  return Buffer.from(sequence(oid('1.2.840.113549.1.7.2'), tagged(body)).toBER());
}

function p7b(certificates) {
  const parsed = certificates.map(({ der }) => asn1.fromBER(der).result);
  return signedData(sequence(oid('1.2.840.113549.1.7.1')), tagged(...parsed));
}

/** A PKCS #12 file with this certificate and its key. It has no password, and nothing is encrypted. */
function pfx({ der, key }, others = []) {
  const octets = (bytes) => new asn1.OctetString({ valueHex: bytes });
  const data = (value) => sequence(oid('1.2.840.113549.1.7.1'), tagged(octets(value.toBER())));
  const bag = (kind, value) => sequence(oid(`1.2.840.113549.1.12.10.1.${kind}`), tagged(value));
  const bags = sequence(
    bag(1, asn1.fromBER(key.export({ type: 'pkcs8', format: 'der' })).result),
    ...[{ der }, ...others].map((each) =>
      bag(3, sequence(oid('1.2.840.113549.1.9.22.1'), tagged(octets(each.der)))),
    ),
  );
  // The key of the MAC is PKCS #12's derivation from an empty password, with one iteration.
  const [contents, salt] = [sequence(data(bags)), Buffer.alloc(8)];
  const macKey = hash('sha256', Buffer.concat([Buffer.alloc(64, 3), Buffer.alloc(64)]));
  const mac = crypto.createHmac('sha256', macKey).update(Buffer.from(contents.toBER())).digest();
  const algorithm = sequence(oid('2.16.840.1.101.3.4.2.1'), new asn1.Null());
  const macData = sequence(sequence(algorithm, octets(mac)), octets(salt));
  return Buffer.from(sequence(new asn1.Integer({ value: 3 }), data(contents), macData).toBER());
}

function trustList(identifiers) {
  // Wine 8 wants an attribute set on each entry, even an empty one.
  const entries = identifiers.map((id) => sequence(new asn1.OctetString({ valueHex: id }), set()));
  const list = sequence(
    sequence(oid('1.3.6.1.4.1.311.10.3.30')),
    new asn1.UTCTime({ valueDate: inDays(-1) }),
    sequence(oid('1.3.6.1.4.1.311.10.11.15'), new asn1.Null()),
    sequence(...entries),
  );
  return signedData(sequence(oid('1.3.6.1.4.1.311.10.1'), tagged(list)));
}

const record = (id, data) =>
  Buffer.concat([Buffer.from(Uint32Array.of(id, 1, data.length).buffer), data]);

/** A trust list, as the registry holds it. */
const trustListBlob = (list) => record(34, list);

/**
 * A certificate and its properties, as the registry and .sst files hold them. `rawProperties` maps
 * further ids to their bytes.
 */
function storeBlob({ der, purposes, friendlyName, rawProperties = {} }) {
  return Buffer.concat([
    ...Object.entries(rawProperties).map(([id, data]) => record(Number(id), data)),
    ...(purposes
      ? [record(9, Buffer.isBuffer(purposes) ? purposes : encodePurposes(purposes))]
      : []),
    ...(friendlyName ? [record(11, Buffer.from(`${friendlyName}\0`, 'utf16le'))] : []),
    record(32, der),
  ]);
}

const sst = (certificates) =>
  Buffer.concat([Buffer.from('\0\0\0\0CERT'), ...certificates.map(storeBlob), Buffer.alloc(12)]);

module.exports = {
  authority,
  distinguishedName,
  ecKey,
  encodePurposes,
  expired,
  inDays,
  isTestCertificate,
  notYetValid,
  oids,
  p7b,
  pfx,
  principalName,
  reuseKeys,
  rsaKey,
  selfSigned,
  sst,
  storeBlob,
  template,
  toPem,
  trustList,
  trustListBlob,
  unique,
};
