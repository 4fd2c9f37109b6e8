// The part of OpenSSL 3's interface that the provider uses. The addon is built without OpenSSL's
// headers, so the layouts and numbers of <openssl/core.h> and <openssl/core_dispatch.h> are
// repeated here. OpenSSL keeps them stable, so that a provider works with every later release.
#pragma once

#include <cstdarg>
#include <cstddef>

#include "../openssl_exports.h"

namespace win_ca_store::abi {

// OSSL_DISPATCH. A table of these ends with a zero id.
struct Dispatch {
  int id;
  void (*function)();
};

// OSSL_ALGORITHM. A table of these ends with null names.
struct Algorithm {
  const char* names;
  const char* properties;
  const Dispatch* functions;
  const char* description;
};

// OSSL_ITEM. A table of these ends with a zero id.
struct Item {
  unsigned id;
  const char* text;
};

// OSSL_PARAM. A list of these ends with a null key.
struct Param {
  const char* key;
  unsigned type;
  void* data;
  size_t size;
  size_t return_size;
};

constexpr size_t kUnmodified = OPENSSL_CONSTANT(OSSL_PARAM_UNMODIFIED, static_cast<size_t>(-1));
enum ParamType : unsigned {
  kInteger = OPENSSL_CONSTANT(OSSL_PARAM_INTEGER, 1),
  kUnsignedInteger = OPENSSL_CONSTANT(OSSL_PARAM_UNSIGNED_INTEGER, 2),
  kUtf8String = OPENSSL_CONSTANT(OSSL_PARAM_UTF8_STRING, 4),
  kOctetString = OPENSSL_CONSTANT(OSSL_PARAM_OCTET_STRING, 5),
};
enum Selection : int {
  kPrivateKey = OPENSSL_CONSTANT(OSSL_KEYMGMT_SELECT_PRIVATE_KEY, 1),
  kPublicKey = OPENSSL_CONSTANT(OSSL_KEYMGMT_SELECT_PUBLIC_KEY, 2),
};
enum Operation : int {
  kKeyManagement = OPENSSL_CONSTANT(OSSL_OP_KEYMGMT, 10),
  kSignature = OPENSSL_CONSTANT(OSSL_OP_SIGNATURE, 12),
  kDecoder = OPENSSL_CONSTANT(OSSL_OP_DECODER, 21),
};
enum RsaPadding : int {
  kPkcs1Padding = OPENSSL_CONSTANT(RSA_PKCS1_PADDING, 1),
  kPssPadding = OPENSSL_CONSTANT(RSA_PKCS1_PSS_PADDING, 6),
};
constexpr int kObjectIsKey = OPENSSL_CONSTANT(OSSL_OBJECT_PKEY, 2);

// The ids of functions: OSSL_FUNC_*. Each has a row in scripts/openssl-check.h.
enum CoreFunction : int { kNewError = 5, kSetErrorDebug = 6, kSetError = 7, kBioGets = 49 };
enum ProviderFunction : int { kQueryOperation = 1027, kGetReasonStrings = 1029 };
enum DecoderFunction : int {
  kDecoderNew = 1,
  kDecoderFree = 2,
  kDecoderDoesSelection = 10,
  kDecoderDecode = 11,
  kDecoderExportObject = 20,
};
enum KeyFunction : int {
  kKeyLoad = 8,
  kKeyFree = 10,
  kKeyGetParams = 11,
  kKeyGettableParams = 12,
  kKeyOperationName = 20,
  kKeyHas = 21,
  kKeyValidate = 22,
  kKeyExport = 42,
  kKeyExportTypes = 43,
};
enum SignatureFunction : int {
  kSignatureNew = 1,
  kSignatureSignInit = 2,
  kSignatureSign = 3,
  kSignatureDigestSignInit = 8,
  kSignatureDigestSignUpdate = 9,
  kSignatureDigestSignFinal = 10,
  kSignatureFree = 16,
  kSignatureDuplicate = 17,
  kSignatureSetParams = 20,
  kSignatureSettableParams = 21,
};

using Callback = int(const Param*, void*);
using PassphraseCallback = int(char*, size_t, size_t*, const Param*, void*);
using ProviderInit = int(const CoreHandle*, const Dispatch*, const Dispatch**, void**);

template <typename Function>
Dispatch Entry(int id, Function* function) {
  return {id, reinterpret_cast<void (*)()>(reinterpret_cast<void*>(function))};
}

template <typename Function>
bool FindCoreFunction(const Dispatch* offered, int id, Function*& found) {
  while (offered->id != 0 && offered->id != id) ++offered;
  found = reinterpret_cast<Function*>(reinterpret_cast<void*>(offered->function));
  return offered->id == id;
}

struct Functions : OpenSslFunctions {
  OPENSSL_FUNCTION(BN_bin2bn, BigNumber*(const uint8_t*, int, BigNumber*));
  OPENSSL_FUNCTION(BN_free, void(BigNumber*));
  OPENSSL_FUNCTION(d2i_X509, Certificate*(Certificate**, const uint8_t**, long));
  OPENSSL_FUNCTION(ECDSA_SIG_free, void(EcdsaSignature*));
  OPENSSL_FUNCTION(ECDSA_SIG_new, EcdsaSignature*());
  OPENSSL_FUNCTION(ECDSA_SIG_set0, int(EcdsaSignature*, BigNumber*, BigNumber*));
  OPENSSL_FUNCTION(ERR_pop_to_mark, int());
  OPENSSL_FUNCTION(ERR_set_mark, int());
  OPENSSL_FUNCTION(EVP_KEYMGMT_fetch, KeyManager*(LibraryContext*, const char*, const char*));
  OPENSSL_FUNCTION(EVP_KEYMGMT_free, void(KeyManager*));
  OPENSSL_FUNCTION(EVP_KEYMGMT_get0_provider, const Provider*(const KeyManager*));
  OPENSSL_FUNCTION(EVP_MD_fetch, Digest*(LibraryContext*, const char*, const char*));
  OPENSSL_FUNCTION(EVP_MD_free, void(Digest*));
  OPENSSL_FUNCTION(EVP_MD_is_a, int(const Digest*, const char*));
  OPENSSL_FUNCTION(EVP_PKEY_free, void(PublicKey*));
  OPENSSL_FUNCTION(EVP_PKEY_get_params, int(const PublicKey*, Param*));
  OPENSSL_FUNCTION(EVP_PKEY_get_size, int(const PublicKey*));
  OPENSSL_FUNCTION(EVP_PKEY_is_a, int(const PublicKey*, const char*));
  OPENSSL_FUNCTION(EVP_PKEY_todata, int(const PublicKey*, int, Param**));
  OPENSSL_FUNCTION(EVP_Q_digest, int(LibraryContext*, const char*, const char*, const void*, size_t,
                                     uint8_t*, size_t*));
  OPENSSL_FUNCTION(i2d_ECDSA_SIG, int(const EcdsaSignature*, uint8_t**));
  OPENSSL_FUNCTION(OSSL_PARAM_free, void(Param*));
  OPENSSL_FUNCTION(OSSL_PARAM_get_int, int(const Param*, int*));
  OPENSSL_FUNCTION(OSSL_PARAM_locate_const, const Param*(const Param*, const char*));
  OPENSSL_FUNCTION(OSSL_PROVIDER_add_builtin, int(LibraryContext*, const char*, ProviderInit*));
  OPENSSL_FUNCTION(OSSL_PROVIDER_get0_name, const char*(const Provider*));
  OPENSSL_FUNCTION(OSSL_PROVIDER_try_load, Provider*(LibraryContext*, const char*, int));
  OPENSSL_FUNCTION(OSSL_PROVIDER_unload, int(Provider*));
  OPENSSL_FUNCTION(X509_free, void(Certificate*));
  OPENSSL_FUNCTION(X509_get_pubkey, PublicKey*(Certificate*));
};

inline const Functions& OpenSsl() {
  static const Functions functions;
  return functions;
}

template <typename T>
using Scoped = std::unique_ptr<T, void (*)(T*)>;

}  // namespace win_ca_store::abi
