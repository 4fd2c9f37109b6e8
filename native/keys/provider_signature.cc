// The provider's signature algorithm. It offers what TLS needs, which is EVP_DigestSign:
// OpenSSL hashes the message, and Windows signs the hash.
#include <algorithm>
#include <new>
#include <string>
#include <string_view>

#include "provider.h"
#include "provider_keys.h"

namespace win_ca_store {
namespace {

using namespace abi;

constexpr const char* kPaddingParam = OPENSSL_CONSTANT(OSSL_SIGNATURE_PARAM_PAD_MODE, "pad-mode");
constexpr const char* kSaltLengthParam =
    OPENSSL_CONSTANT(OSSL_SIGNATURE_PARAM_PSS_SALTLEN, "saltlen");

// The state of one signing operation. OpenSSL uses it on one thread at a time.
struct Signing {
  const ReferencedKey* key = nullptr;
  const HashAlgorithm* algorithm = nullptr;
  Scheme scheme = Scheme::kPkcs1;
  // Handshake messages are small, so the message is collected and then hashed in one call.
  Bytes message;
};

// This is the first of our functions that OpenSSL calls after it has fetched our key management.
void* New(void*, const char*) noexcept {
  RepairAlgorithmCache();
  return new (std::nothrow) Signing();
}

void* Duplicate(void* signing) noexcept try {
  return new Signing(*static_cast<Signing*>(signing));
} catch (...) {
  return nullptr;
}

void Free(void* signing) noexcept { delete static_cast<Signing*>(signing); }

int Unsupported(const char* what) {
  return RaiseError(ProviderError::kUnsupportedSignature,
                    "This key in the Windows store cannot sign with that %s", what);
}

// OpenSSL gives some settings either as a number or as text.
bool HasValue(const Param& param, int number, std::string_view text) {
  if (param.type == kUtf8String) {
    return param.data && std::string_view(static_cast<const char*>(param.data), param.size) == text;
  }
  int value = 0;
  return OpenSsl().OSSL_PARAM_get_int(&param, &value) && value == number;
}

const Param* SettableParams(void*, void*) noexcept {
  static const Param params[] = {
      {kPaddingParam, kUtf8String, nullptr, 0, kUnmodified},
      {kSaltLengthParam, kUtf8String, nullptr, 0, kUnmodified},
      {},
  };
  return params;
}

int SetParams(void* data, const Param* params) noexcept try {
  Signing& signing = *static_cast<Signing*>(data);
  if (!signing.key) return 0;
  const Functions& api = OpenSsl();
  if (const Param* padding = api.OSSL_PARAM_locate_const(params, kPaddingParam)) {
    const bool is_pss =
        HasValue(*padding, kPssPadding, OPENSSL_CONSTANT(OSSL_PKEY_RSA_PAD_MODE_PSS, "pss"));
    const bool is_known =
        is_pss || HasValue(*padding, kPkcs1Padding,
                           OPENSSL_CONSTANT(OSSL_PKEY_RSA_PAD_MODE_PKCSV15, "pkcs1"));
    if (!is_known || !signing.key->store_key.is_rsa()) return Unsupported("padding");
    signing.scheme = is_pss ? Scheme::kPss : Scheme::kPkcs1;
  }
  if (const Param* salt = api.OSSL_PARAM_locate_const(params, kSaltLengthParam)) {
    constexpr int kAsLongAsDigest = OPENSSL_CONSTANT(RSA_PSS_SALTLEN_DIGEST, -1);
    const int size = static_cast<int>(signing.algorithm->size);
    if (!HasValue(*salt, kAsLongAsDigest,
                  OPENSSL_CONSTANT(OSSL_PKEY_RSA_PSS_SALT_LEN_DIGEST, "digest")) &&
        !HasValue(*salt, size, std::to_string(size))) {
      return Unsupported("salt length");
    }
  }
  return 1;
} catch (...) {
  return 0;
}

// A hash has several names in OpenSSL, such as "SHA256" and "SHA2-256".
const HashAlgorithm* FindHashAlgorithm(const char* name) {
  const Functions& api = OpenSsl();
  const Scoped<Digest> digest(name ? api.EVP_MD_fetch(nullptr, name, nullptr) : nullptr,
                              api.EVP_MD_free);
  for (const HashAlgorithm& algorithm : kHashAlgorithms) {
    if (digest && api.EVP_MD_is_a(digest.get(), algorithm.name)) return &algorithm;
  }
  return nullptr;
}

// libssl also calls this to learn which hashes a key supports, and passes over those that fail.
int Begin(void* data, const char* hash_name, void* key_data, const Param* params) noexcept try {
  Signing& signing = *static_cast<Signing*>(data);
  // No key means that the operation starts again with the key that it had.
  const ReferencedKey* key = key_data ? static_cast<ReferencedKey*>(key_data) : signing.key;
  if (!key) return 0;
  const HashAlgorithm* algorithm = FindHashAlgorithm(hash_name);
  if (!algorithm || !key->store_key.Supports(*algorithm)) return Unsupported("hash");
  signing = {key, algorithm, key->store_key.is_rsa() ? Scheme::kPkcs1 : Scheme::kEcdsa, {}};
  return SetParams(data, params);
} catch (...) {
  return 0;
}

int Update(void* data, const uint8_t* part, size_t size) noexcept try {
  Bytes& message = static_cast<Signing*>(data)->message;
  message.insert(message.end(), part, part + size);
  return 1;
} catch (...) {
  return 0;
}

// CNG gives r and s side by side, and TLS wants them in DER. Empty on failure.
Bytes EncodeEcdsa(const Bytes& raw) {
  if (raw.size() % 2 != 0) return {};
  const Functions& api = OpenSsl();
  const int half = static_cast<int>(raw.size() / 2);
  Scoped<BigNumber> r(api.BN_bin2bn(raw.data(), half, nullptr), api.BN_free);
  Scoped<BigNumber> s(api.BN_bin2bn(raw.data() + half, half, nullptr), api.BN_free);
  const Scoped<EcdsaSignature> signature(api.ECDSA_SIG_new(), api.ECDSA_SIG_free);
  if (!r || !s || !signature) return {};
  // This takes over both numbers, and fails only if one of them is null.
  api.ECDSA_SIG_set0(signature.get(), r.release(), s.release());
  const int size = api.i2d_ECDSA_SIG(signature.get(), nullptr);
  if (size <= 0) return {};
  Bytes der(static_cast<size_t>(size));
  uint8_t* end = der.data();
  return api.i2d_ECDSA_SIG(signature.get(), &end) == size ? der : Bytes();
}

int Finish(void* data, uint8_t* output, size_t* size, size_t room) noexcept try {
  const Signing& signing = *static_cast<Signing*>(data);
  if (!signing.key) return 0;
  const Functions& api = OpenSsl();
  // Without a buffer, the caller asks only how large one must be.
  if (!output) {
    const int largest = api.EVP_PKEY_get_size(signing.key->public_key.get());
    *size = static_cast<size_t>(std::max(largest, 0));
    return largest > 0;
  }

  HashToSign hash{signing.algorithm, Bytes(signing.algorithm->size)};
  if (!api.EVP_Q_digest(nullptr, hash.algorithm->name, nullptr, signing.message.data(),
                        signing.message.size(), hash.value.data(), nullptr)) {
    return 0;
  }
  Bytes signature = signing.key->store_key.Sign(signing.scheme, hash);
  if (signing.scheme == Scheme::kEcdsa) signature = EncodeEcdsa(signature);
  if (signature.empty() || signature.size() > room) {
    throw KeyFailure{static_cast<DWORD>(NTE_BAD_SIGNATURE)};
  }
  std::copy(signature.begin(), signature.end(), output);
  *size = signature.size();
  return 1;
} catch (const KeyFailure& failure) {
  if (failure.error == static_cast<DWORD>(NTE_NOT_SUPPORTED)) {
    return Unsupported("scheme. Pass on every option that getClientCertificate() returns");
  }
  return RaiseError(ProviderError::kKeyUnavailable,
                    "Windows could not sign with the client certificate's key (0x%08X). Call "
                    "getClientCertificate() again, which reopens the key or says what is wrong",
                    static_cast<unsigned>(failure.error));
} catch (...) {
  return 0;
}

}  // namespace

const abi::Dispatch* SignatureFunctions() {
  static const Dispatch functions[] = {
      Entry(kSignatureNew, New),
      Entry(kSignatureDuplicate, Duplicate),
      Entry(kSignatureFree, Free),
      Entry(kSignatureDigestSignInit, Begin),
      Entry(kSignatureDigestSignUpdate, Update),
      Entry(kSignatureDigestSignFinal, Finish),
      Entry(kSignatureSetParams, SetParams),
      Entry(kSignatureSettableParams, SettableParams),
      {},
  };
  return functions;
}

}  // namespace win_ca_store
