// The provider's signature algorithm. Windows always signs a hash. With EVP_DigestSign, which TLS
// and crypto.sign() use, we compute that hash. With EVP_PKEY_sign, which createSign() uses, the
// caller does.
#include <algorithm>
#include <new>
#include <optional>
#include <string>
#include <string_view>

#include "provider.h"
#include "provider_keys.h"

namespace win_ca_store {
namespace {

using namespace abi;

constexpr const char* kHashParam = OPENSSL_CONSTANT(OSSL_SIGNATURE_PARAM_DIGEST, "digest");
constexpr const char* kPaddingParam = OPENSSL_CONSTANT(OSSL_SIGNATURE_PARAM_PAD_MODE, "pad-mode");
constexpr const char* kSaltLengthParam =
    OPENSSL_CONSTANT(OSSL_SIGNATURE_PARAM_PSS_SALTLEN, "saltlen");

// The state of one signing operation. OpenSSL uses it on one thread at a time.
struct Signing {
  const ReferencedKey* key = nullptr;
  const HashAlgorithm* algorithm = nullptr;
  Scheme scheme = Scheme::kPkcs1;
  // Set if the caller gave the salt's length as a number. It may name the hash only afterwards.
  std::optional<DWORD> salt_size;
  // Handshake messages and tokens are small, so the message is collected and then hashed in one
  // call.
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

// False unless the salt is as long as the hash, or as one of the hashes that we know.
bool SetSalt(Signing& signing, const Param& salt) {
  signing.salt_size.reset();
  for (const HashAlgorithm& algorithm : kHashAlgorithms) {
    if (HasValue(salt, static_cast<int>(algorithm.size), std::to_string(algorithm.size))) {
      signing.salt_size = algorithm.size;
    }
  }
  return signing.salt_size ||
         HasValue(salt, OPENSSL_CONSTANT(RSA_PSS_SALTLEN_DIGEST, -1),
                  OPENSSL_CONSTANT(OSSL_PKEY_RSA_PSS_SALT_LEN_DIGEST, "digest"));
}

const Param* SettableParams(void*, void*) noexcept {
  static const Param params[] = {
      {kHashParam, kUtf8String, nullptr, 0, kUnmodified},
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
    if (!SetSalt(signing, *salt)) return Unsupported("salt length");
  }
  if (const Param* hash = api.OSSL_PARAM_locate_const(params, kHashParam)) {
    if (hash->type != kUtf8String || !hash->data) return 0;
    const std::string name(static_cast<const char*>(hash->data), hash->size);
    signing.algorithm = FindHashAlgorithm(name.c_str());
    if (!signing.algorithm) return Unsupported("hash");
  }
  return 1;
} catch (...) {
  return 0;
}

int Begin(void* data, void* key_data, const Param* params) noexcept {
  Signing& signing = *static_cast<Signing*>(data);
  // No key means that the operation starts again with the key that it had.
  const ReferencedKey* key = key_data ? static_cast<ReferencedKey*>(key_data) : signing.key;
  if (!key) return 0;
  signing = {key, nullptr, key->store_key.is_rsa() ? Scheme::kPkcs1 : Scheme::kEcdsa, {}, {}};
  return SetParams(data, params);
}

// libssl also calls this to learn which hashes a key supports, and passes over those that fail.
int BeginMessage(void* data, const char* hash_name, void* key_data, const Param* params) noexcept
    try {
  if (!Begin(data, key_data, params)) return 0;
  Signing& signing = *static_cast<Signing*>(data);
  const HashAlgorithm* algorithm = FindHashAlgorithm(hash_name);
  if (!algorithm || !signing.key->store_key.Supports(*algorithm)) return Unsupported("hash");
  signing.algorithm = algorithm;
  return 1;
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

int SignHash(void* data, uint8_t* output, size_t* size, size_t room, const uint8_t* value,
             size_t value_size) noexcept try {
  const Signing& signing = *static_cast<Signing*>(data);
  if (!signing.key) return 0;
  // crypto.privateEncrypt() names no hash. It wants any bytes signed, which we do not offer.
  if (!signing.algorithm) return Unsupported("hash");
  // Without a buffer, the caller asks only how large one must be.
  if (!output) {
    const int largest = OpenSsl().EVP_PKEY_get_size(signing.key->public_key.get());
    *size = static_cast<size_t>(std::max(largest, 0));
    return largest > 0;
  }

  if (value_size != signing.algorithm->size) return Unsupported("hash");
  if (signing.salt_size && *signing.salt_size != value_size) return Unsupported("salt length");
  const HashToSign hash{signing.algorithm, Bytes(value, value + value_size)};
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
    return Unsupported(
        "scheme. Pass on every option that getClientCertificate() returns, or "
        "getServerCertificate(). For a token, use RS256");
  }
  return RaiseError(ProviderError::kKeyUnavailable,
                    "Windows could not sign with the certificate's key (0x%08X). Call "
                    "getClientCertificate() again, or getServerCertificate(), which reopens the "
                    "key or says what is wrong",
                    static_cast<unsigned>(failure.error));
} catch (...) {
  return 0;
}

int Finish(void* data, uint8_t* output, size_t* size, size_t room) noexcept try {
  const Signing& signing = *static_cast<Signing*>(data);
  if (!signing.algorithm) return 0;
  Bytes hash(signing.algorithm->size);
  if (output &&
      !OpenSsl().EVP_Q_digest(nullptr, signing.algorithm->name, nullptr, signing.message.data(),
                              signing.message.size(), hash.data(), nullptr)) {
    return 0;
  }
  return SignHash(data, output, size, room, hash.data(), hash.size());
} catch (...) {
  return 0;
}

}  // namespace

const abi::Dispatch* SignatureFunctions() {
  static const Dispatch functions[] = {
      Entry(kSignatureNew, New),
      Entry(kSignatureDuplicate, Duplicate),
      Entry(kSignatureFree, Free),
      Entry(kSignatureSignInit, Begin),
      Entry(kSignatureSign, SignHash),
      Entry(kSignatureDigestSignInit, BeginMessage),
      Entry(kSignatureDigestSignUpdate, Update),
      Entry(kSignatureDigestSignFinal, Finish),
      Entry(kSignatureSetParams, SetParams),
      Entry(kSignatureSettableParams, SettableParams),
      {},
  };
  return functions;
}

}  // namespace win_ca_store
