#include "certificate.h"

#include <cstring>

namespace win_ca_store {
namespace {

// The store properties with which Microsoft limits and retires roots. Not every SDK defines them.
constexpr DWORD kNameConstraintsProperty = 84;
constexpr DWORD kDisabledAtProperty = 104;
constexpr DWORD kDisabledPurposesProperty = 122;
constexpr DWORD kNotBeforeProperty = 126;
constexpr DWORD kNotBeforePurposesProperty = 127;

constexpr DWORD kNotFound = static_cast<DWORD>(CRYPT_E_NOT_FOUND);

// Thrown for a field that is there but cannot be read, which must not pass for an absent one.
struct Damaged {};

class Digest {
 public:
  Digest(LPCWSTR name, ULONG size) : size_(size) {
    BCRYPT_ALG_HANDLE algorithm = nullptr;
    BCryptOpenAlgorithmProvider(&algorithm, name, nullptr, 0);
    algorithm_.reset(algorithm);
  }

  std::string Of(BYTE* data, DWORD size) const {
    BYTE hash[64];
    if (!algorithm_ || BCryptHash(algorithm_.get(), nullptr, 0, data, size, hash, size_) != 0) {
      throw Damaged{};
    }
    return Hex(hash, size_);
  }

 private:
  ScopedAlgorithm algorithm_;
  ULONG size_;
};

struct Digests {
  Digest md5{BCRYPT_MD5_ALGORITHM, 16};
  Digest sha1{BCRYPT_SHA1_ALGORITHM, 20};
  Digest sha256{BCRYPT_SHA256_ALGORITHM, 32};
  Digest sha384{BCRYPT_SHA384_ALGORITHM, 48};
  Digest sha512{BCRYPT_SHA512_ALGORITHM, 64};
};

// The object is never destroyed, because a detached thread may be hashing while the process exits.
const Digests& SharedDigests() {
  static const Digests* const digests = new Digests();
  return *digests;
}

template <typename T>
ScopedLocal<T> Decode(LPCSTR type, const BYTE* data, DWORD size) {
  T* decoded = nullptr;
  DWORD decoded_size = 0;
  if (size == 0 || !CryptDecodeObjectEx(kEncoding, type, data, size, CRYPT_DECODE_ALLOC_FLAG,
                                        nullptr, &decoded, &decoded_size)) {
    throw Damaged{};
  }
  return ScopedLocal<T>(decoded);
}

const CERT_EXTENSION* FindExtension(PCCERT_CONTEXT certificate, LPCSTR oid) {
  const CERT_INFO& info = *certificate->pCertInfo;
  return CertFindExtension(oid, info.cExtension, info.rgExtension);
}

template <typename T>
ScopedLocal<T> DecodeExtension(PCCERT_CONTEXT certificate, LPCSTR oid, LPCSTR type) {
  const CERT_EXTENSION* extension = FindExtension(certificate, oid);
  if (!extension) return nullptr;
  return Decode<T>(type, extension->Value.pbData, extension->Value.cbData);
}

std::optional<Bytes> Property(PCCERT_CONTEXT certificate, DWORD id) {
  DWORD size = 0;
  if (!CertGetCertificateContextProperty(certificate, id, nullptr, &size)) {
    if (GetLastError() == kNotFound) return std::nullopt;
    throw Damaged{};
  }
  Bytes value(size);
  if (size > 0 && !CertGetCertificateContextProperty(certificate, id, value.data(), &size)) {
    throw Damaged{};
  }
  return value;
}

double EpochMilliseconds(const FILETIME& time) {
  constexpr double kMillisecondsFrom1601To1970 = 11644473600000.0;
  const uint64_t ticks = (uint64_t{time.dwHighDateTime} << 32) | time.dwLowDateTime;
  return static_cast<double>(ticks / 10000) - kMillisecondsFrom1601To1970;
}

// A property with an empty date reads as the year 1601, so its limit has always been in force.
std::optional<double> DateProperty(PCCERT_CONTEXT certificate, DWORD id) {
  const std::optional<Bytes> value = Property(certificate, id);
  if (!value) return std::nullopt;
  FILETIME time{};
  if (!value->empty()) {
    if (value->size() != sizeof time) throw Damaged{};
    std::memcpy(&time, value->data(), sizeof time);
  }
  return EpochMilliseconds(time);
}

std::vector<std::string> Oids(const CERT_ENHKEY_USAGE& usage) {
  return {usage.rgpszUsageIdentifier, usage.rgpszUsageIdentifier + usage.cUsageIdentifier};
}

Purposes PurposesProperty(PCCERT_CONTEXT certificate, DWORD id) {
  const std::optional<Bytes> value = Property(certificate, id);
  if (!value) return std::nullopt;
  return Oids(*Decode<CERT_ENHKEY_USAGE>(X509_ENHANCED_KEY_USAGE, value->data(), SizeOf(*value)));
}

// Reads the purposes from the extension or from the property, which the caller knows to exist. If
// Windows answers "all purposes" all the same, it could not decode them.
std::vector<std::string> EnhancedKeyUsage(PCCERT_CONTEXT certificate, DWORD source) {
  DWORD size = 0;
  if (!CertGetEnhancedKeyUsage(certificate, source, nullptr, &size)) throw Damaged{};
  if (size < sizeof(CERT_ENHKEY_USAGE)) throw Damaged{};
  Bytes buffer(size);
  auto* usage = reinterpret_cast<CERT_ENHKEY_USAGE*>(buffer.data());
  // No usages means "all" or "none"; only the last error tells which.
  SetLastError(ERROR_SUCCESS);
  if (!CertGetEnhancedKeyUsage(certificate, source, usage, &size)) throw Damaged{};
  if (usage->cUsageIdentifier == 0 && GetLastError() == kNotFound) throw Damaged{};
  return Oids(*usage);
}

// The hashes are computed here, because asking Windows for a hash property can write to the store.
void ReadIdentity(PCCERT_CONTEXT certificate, CertificateFacts& facts) {
  const Digests& digests = SharedDigests();
  const CERT_INFO& info = *certificate->pCertInfo;
  const CRYPT_BIT_BLOB& key = info.SubjectPublicKeyInfo.PublicKey;
  facts.not_before = EpochMilliseconds(info.NotBefore);
  facts.not_after = EpochMilliseconds(info.NotAfter);
  facts.thumbprint = digests.sha1.Of(facts.der.data(), SizeOf(facts.der));
  facts.public_key_md5 = digests.md5.Of(key.pbData, key.cbData);

  const auto content =
      Decode<CERT_SIGNED_CONTENT_INFO>(X509_CERT, facts.der.data(), SizeOf(facts.der));
  for (const Digest* digest :
       {&digests.sha256, &digests.md5, &digests.sha1, &digests.sha384, &digests.sha512}) {
    facts.tbs_hashes.push_back(digest->Of(content->ToBeSigned.pbData, content->ToBeSigned.cbData));
  }
}

void ReadAlgorithms(PCCERT_CONTEXT certificate, CertificateFacts& facts) {
  const CERT_INFO& info = *certificate->pCertInfo;
  const CERT_PUBLIC_KEY_INFO& key = info.SubjectPublicKeyInfo;
  const CRYPT_ALGORITHM_IDENTIFIER& signature = info.SignatureAlgorithm;
  if (!signature.pszObjId || !key.Algorithm.pszObjId || key.PublicKey.cbData == 0) throw Damaged{};
  facts.signature_algorithm = signature.pszObjId;
  facts.signature_parameters = Hex(signature.Parameters.pbData, signature.Parameters.cbData);
  facts.key_algorithm = key.Algorithm.pszObjId;
}

void ReadExtensions(PCCERT_CONTEXT certificate, CertificateFacts& facts) {
  if (const auto constraints = DecodeExtension<CERT_BASIC_CONSTRAINTS2_INFO>(
          certificate, szOID_BASIC_CONSTRAINTS2, X509_BASIC_CONSTRAINTS2)) {
    facts.is_ca = constraints->fCA != FALSE;
  }
  if (const auto usage =
          DecodeExtension<CRYPT_BIT_BLOB>(certificate, szOID_KEY_USAGE, X509_KEY_USAGE)) {
    facts.key_usage = DWORD{usage->cbData > 0 ? usage->pbData[0] : 0u};
  }
  facts.is_legacy_ca = certificate->pCertInfo->dwVersion == CERT_V1 ||
                       FindExtension(certificate, szOID_NETSCAPE_CERT_TYPE);
  if (FindExtension(certificate, szOID_ENHANCED_KEY_USAGE)) {
    facts.extension_purposes = EnhancedKeyUsage(certificate, CERT_FIND_EXT_ONLY_ENHKEY_USAGE_FLAG);
  }
}

// Alternative names that do not decode may include a host, so they are reported as if they did.
void ReadHostNames(PCCERT_CONTEXT certificate, CertificateFacts& facts) try {
  const auto names = DecodeExtension<CERT_ALT_NAME_INFO>(certificate, szOID_SUBJECT_ALT_NAME2,
                                                         X509_ALTERNATE_NAME);
  for (DWORD i = 0; names && i < names->cAltEntry; ++i) {
    const DWORD kind = names->rgAltEntry[i].dwAltNameChoice;
    facts.names_hosts |= kind == CERT_ALT_NAME_DNS_NAME || kind == CERT_ALT_NAME_IP_ADDRESS;
  }
} catch (const Damaged&) {
  facts.names_hosts = true;
}

void ReadApplicationPolicies(PCCERT_CONTEXT certificate, CertificateFacts& facts) try {
  if (FindExtension(certificate, szOID_APPLICATION_POLICY_MAPPINGS) ||
      FindExtension(certificate, szOID_APPLICATION_POLICY_CONSTRAINTS)) {
    throw Damaged{};
  }
  const auto policies = DecodeExtension<CERT_POLICIES_INFO>(
      certificate, szOID_APPLICATION_CERT_POLICIES, X509_CERT_POLICIES);
  if (!policies) return;
  std::vector<std::string> oids;
  for (DWORD i = 0; i < policies->cPolicyInfo; ++i) {
    const CERT_POLICY_INFO& policy = policies->rgPolicyInfo[i];
    if (!policy.pszPolicyIdentifier || policy.cPolicyQualifier > 0) throw Damaged{};
    oids.push_back(policy.pszPolicyIdentifier);
  }
  facts.application_policies = oids;
} catch (const Damaged&) {
  facts.has_unread_policies = true;
}

void ReadProperties(PCCERT_CONTEXT certificate, CertificateFacts& facts) {
  // This property says where the key is kept. Asking for its size opens no key, so nothing prompts.
  DWORD size = 0;
  facts.has_private_key = CertGetCertificateContextProperty(certificate, CERT_KEY_PROV_INFO_PROP_ID,
                                                            nullptr, &size) != FALSE;
  facts.is_archived = Property(certificate, CERT_ARCHIVED_PROP_ID).has_value();
  if (const std::optional<Bytes> name = Property(certificate, CERT_FRIENDLY_NAME_PROP_ID)) {
    std::wstring text(name->size() / sizeof(wchar_t), L'\0');
    if (!text.empty()) std::memcpy(text.data(), name->data(), text.size() * sizeof(wchar_t));
    facts.friendly_name = text.substr(0, text.find(L'\0'));
  }
  if (Property(certificate, CERT_ENHKEY_USAGE_PROP_ID)) {
    facts.property_purposes = EnhancedKeyUsage(certificate, CERT_FIND_PROP_ONLY_ENHKEY_USAGE_FLAG);
  }
  facts.disabled_at = DateProperty(certificate, kDisabledAtProperty);
  facts.disabled_purposes = PurposesProperty(certificate, kDisabledPurposesProperty);
  facts.distrust_issued_after = DateProperty(certificate, kNotBeforeProperty);
  facts.distrust_purposes = PurposesProperty(certificate, kNotBeforePurposesProperty);
  facts.has_name_constraint_property = Property(certificate, kNameConstraintsProperty).has_value();
}

}  // namespace

CertificateFacts Describe(PCCERT_CONTEXT certificate) {
  CertificateFacts facts;
  facts.der.assign(certificate->pbCertEncoded,
                   certificate->pbCertEncoded + certificate->cbCertEncoded);
  for (const auto read : {ReadIdentity, ReadAlgorithms, ReadExtensions, ReadHostNames,
                          ReadApplicationPolicies, ReadProperties}) {
    try {
      read(certificate, facts);
    } catch (const Damaged&) {
      facts.damaged = true;
    }
  }
  return facts;
}

DWORD KeyBits(PCCERT_CONTEXT certificate) {
  CERT_PUBLIC_KEY_INFO& key = certificate->pCertInfo->SubjectPublicKeyInfo;
  if (!key.Algorithm.pszObjId || key.PublicKey.cbData == 0) return 0;
  // An elliptic curve key is a format byte and two coordinates.
  if (std::strcmp(key.Algorithm.pszObjId, szOID_ECC_PUBLIC_KEY) == 0)
    return (key.PublicKey.cbData - 1) * 4;
  return CertGetPublicKeyLength(kEncoding, &key);
}

ScopedCertificate ParseCertificate(const Bytes& der) {
  if (der.empty()) return nullptr;
  return ScopedCertificate(CertCreateCertificateContext(kEncoding, der.data(), SizeOf(der)));
}

std::wstring FormatName(const CERT_NAME_BLOB& name) {
  CERT_NAME_BLOB blob = name;
  std::wstring text(CertNameToStrW(kEncoding, &blob, CERT_X500_NAME_STR, nullptr, 0), L'\0');
  CertNameToStrW(kEncoding, &blob, CERT_X500_NAME_STR, text.data(),
                 static_cast<DWORD>(text.size()));
  return text.substr(0, text.find(L'\0'));
}

std::string Hex(const BYTE* data, size_t size) {
  std::string text(size * 2, '0');
  for (size_t i = 0; i < size; ++i) {
    text[2 * i] = "0123456789ABCDEF"[data[i] >> 4];
    text[2 * i + 1] = "0123456789ABCDEF"[data[i] & 15];
  }
  return text;
}

}  // namespace win_ca_store
