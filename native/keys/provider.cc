#include "provider.h"

#include <cstring>
#include <string>
#include <vector>

#include "../certificate.h"
#include "provider_keys.h"

namespace win_ca_store {
namespace {

using namespace abi;

// Without this, loading any provider stops OpenSSL from loading its default one.
constexpr int kRetainFallbacks = 1;

// What OpenSSL hands to a provider. It is written once, before any other function here can run.
struct Core {
  const CoreHandle* handle;
  void (*new_error)(const CoreHandle*);
  void (*set_error_debug)(const CoreHandle*, const char*, int, const char*);
  void (*set_error)(const CoreHandle*, uint32_t, const char*, va_list);
  int (*bio_gets)(CoreBio*, char*, int);
} core;

// The name of the provider and of its signature algorithm. A process can hold several copies of
// this addon, each with keys of its own, so the name includes an address within this copy.
const char* UniqueName() {
  static const std::string* const name = [] {
    const void* const address = &core;
    return new std::string("win-ca-store-" +
                           Hex(reinterpret_cast<const BYTE*>(&address), sizeof address));
  }();
  return name->c_str();
}

// Key management. Its key data is a ReferencedKey. It has no function that creates, imports or
// generates a key, so an ordinary key cannot get into it.

// Makes sure that ordinary keys go on getting OpenSSL's own key management. Returns false if that
// is missing, or if a fetch by name now gives ours.
//
// libssl accepts only keys whose type is named "RSA" or "EC", so our key management has the same
// names as OpenSSL's. A fetch by name alone gives the one that was cached first or, if none is
// cached, the one that was registered first. The cache is also filled by a fetch from one given
// provider, and OpenSSL fetches ours in that way before each of our signatures. So this function
// fetches OpenSSL's own before our provider is registered, and again before ours can be cached.
bool PutOrdinaryKeyManagementFirst() {
  const Functions& api = OpenSsl();
  bool is_first = true;
  api.ERR_set_mark();
  for (const char* type : {"RSA", "EC"}) {
    const Scoped<KeyManager> manager(api.EVP_KEYMGMT_fetch(nullptr, type, nullptr),
                                     api.EVP_KEYMGMT_free);
    const char* const owner =
        manager ? api.OSSL_PROVIDER_get0_name(api.EVP_KEYMGMT_get0_provider(manager.get()))
                : nullptr;
    is_first = is_first && owner && std::strcmp(owner, UniqueName()) != 0;
  }
  api.ERR_pop_to_mark();
  return is_first;
}

// At the start of each operation, OpenSSL asks which algorithm to use for the key. We name our own
// even for operations that we lack, or else OpenSSL would run its code on an exported copy of the
// key.
const char* OperationName(int) noexcept {
  PutOrdinaryKeyManagementFirst();
  return UniqueName();
}

// `reference` comes from Decode below: OpenSSL passes references only within one provider.
void* LoadKey(const void* reference, size_t size) noexcept {
  ReferencedKey* key = nullptr;
  if (size == sizeof key) std::memcpy(&key, reference, sizeof key);
  return key;
}

void FreeNothing(void*) noexcept {}

int HasKeyParts(const void* key, int) noexcept { return key != nullptr; }

// Without this function, OpenSSL takes every key to be valid. Web Crypto would then accept ours for
// ECDH, and Node 22 would abort on the zero that ExportKey gives as the private number, even where
// it needs only the public part. Node 24 and 26 do not. TLS never asks for validation.
int FailValidation(const void*, int, int) noexcept { return 0; }

int GetKeyParams(void* key, Param* params) noexcept {
  if (!key) return 0;
  return OpenSsl().EVP_PKEY_get_params(static_cast<ReferencedKey*>(key)->public_key.get(), params);
}

// OpenSSL requires functions that describe the parameters, and makes no use of their answers.
const Param* NoParams() noexcept {
  static const Param end{};
  return &end;
}
const Param* GettableKeyParams(void*) noexcept { return NoParams(); }
const Param* KeyExportTypes(int) noexcept { return NoParams(); }

// OpenSSL exports the public key to compare it with the certificate's. A KeyObject asks for the
// private numbers too, even for `asymmetricKeyDetails`, and Node 20 and 22 abort if the export
// fails or dereference null if a number is missing. We do not have them, so each is given as zero.
int ExportKey(void* data, int selection, Callback* callback, void* argument) noexcept try {
  if (!data) return 0;
  const Functions& api = OpenSsl();
  const ReferencedKey& key = *static_cast<ReferencedKey*>(data);
  const bool wants_private = (selection & kPrivateKey) != 0;
  if (wants_private) selection = (selection & ~kPrivateKey) | kPublicKey;

  Param* list = nullptr;
  const int exported = api.EVP_PKEY_todata(key.public_key.get(), selection, &list);
  const Scoped<Param> public_params(list, api.OSSL_PARAM_free);
  if (!exported || !public_params) return 0;
  std::vector<Param> params;
  for (const Param* param = list; param->key; ++param) params.push_back(*param);

  uint8_t zero = 0;
  const auto add_zeros = [&](std::initializer_list<const char*> names) {
    for (const char* name : names)
      params.push_back({name, kUnsignedInteger, &zero, 1, kUnmodified});
  };
  if (wants_private && key.store_key.is_rsa()) {
    add_zeros({OPENSSL_CONSTANT(OSSL_PKEY_PARAM_RSA_D, "d"),
               OPENSSL_CONSTANT(OSSL_PKEY_PARAM_RSA_FACTOR1, "rsa-factor1"),
               OPENSSL_CONSTANT(OSSL_PKEY_PARAM_RSA_FACTOR2, "rsa-factor2"),
               OPENSSL_CONSTANT(OSSL_PKEY_PARAM_RSA_EXPONENT1, "rsa-exponent1"),
               OPENSSL_CONSTANT(OSSL_PKEY_PARAM_RSA_EXPONENT2, "rsa-exponent2"),
               OPENSSL_CONSTANT(OSSL_PKEY_PARAM_RSA_COEFFICIENT1, "rsa-coefficient1")});
  } else if (wants_private) {
    add_zeros({OPENSSL_CONSTANT(OSSL_PKEY_PARAM_PRIV_KEY, "priv")});
  }
  params.push_back({});
  return callback(params.data(), argument);
} catch (...) {
  return 0;
}

const Dispatch* KeyFunctions() {
  static const Dispatch functions[] = {
      Entry(kKeyLoad, LoadKey),
      Entry(kKeyFree, FreeNothing),
      Entry(kKeyHas, HasKeyParts),
      Entry(kKeyValidate, FailValidation),
      Entry(kKeyGetParams, GetKeyParams),
      Entry(kKeyGettableParams, GettableKeyParams),
      Entry(kKeyExport, ExportKey),
      Entry(kKeyExportTypes, KeyExportTypes),
      Entry(kKeyOperationName, OperationName),
      {},
  };
  return functions;
}

// The decoder. OpenSSL tries it only on a PEM block that its own decoder does not recognise.

// One line without its ending, or as much of it as fits. False at the end of the input.
bool ReadLine(CoreBio* input, std::string& line) {
  char buffer[256];
  const int size = core.bio_gets(input, buffer, sizeof buffer);
  if (size <= 0) return false;
  line.assign(buffer, static_cast<size_t>(size));
  line.erase(line.find_last_not_of(" \t\r\n") + 1);
  return true;
}

// Consumes one whole PEM block, as OpenSSL's own decoder does. OpenSSL goes on from where the last
// decoder stopped, so stopping earlier would change what it makes of the rest of the input.
ReferencedKey* ReadReference(CoreBio* input) {
  std::string begin, token, line;
  do {
    if (!ReadLine(input, begin)) return nullptr;
    // OpenSSL's own decoder also skips a byte-order mark.
    if (begin.rfind("\xEF\xBB\xBF", 0) == 0) begin.erase(0, 3);
  } while (begin.rfind("-----BEGIN ", 0) != 0);
  size_t body_lines = 0;
  for (; ReadLine(input, line) && line.rfind("-----END ", 0) != 0; ++body_lines) {
    if (begin == kReferenceBegin && body_lines == 0) token = line;
  }
  const bool is_reference = begin == kReferenceBegin && body_lines == 1 && line == kReferenceEnd;
  return is_reference ? FindKey(token) : nullptr;
}

// The decoder has no state, but OpenSSL takes a null context for a failure.
void* NewDecoder(void* provider) noexcept { return provider; }

int DecodesSelection(void*, int selection) noexcept {
  return selection == 0 || (selection & kPrivateKey) != 0;
}

template <bool kIsRsa>
int Decode(void*, CoreBio* input, int, Callback* callback, void* argument, PassphraseCallback*,
           void*) noexcept try {
  ReferencedKey* key = ReadReference(input);
  // Success without a result makes OpenSSL try its other decoders. An unknown token is not an
  // error, because it may belong to another copy of this addon.
  if (!key || key->store_key.is_rsa() != kIsRsa) return 1;
  int object_type = kObjectIsKey;
  std::string key_type = kIsRsa ? "RSA" : "EC";
  const Param params[] = {
      {OPENSSL_CONSTANT(OSSL_OBJECT_PARAM_TYPE, "type"), kInteger, &object_type, sizeof object_type,
       kUnmodified},
      {OPENSSL_CONSTANT(OSSL_OBJECT_PARAM_DATA_TYPE, "data-type"), kUtf8String, key_type.data(),
       key_type.size(), kUnmodified},
      {OPENSSL_CONSTANT(OSSL_OBJECT_PARAM_REFERENCE, "reference"), kOctetString, &key, sizeof key,
       kUnmodified},
      {},
  };
  return callback(params, argument);
} catch (...) {
  return 0;
}

// OpenSSL calls this, without checking that it exists, if it wants the key in another provider.
int RefuseExport(void*, const void*, size_t, Callback*, void*) noexcept { return 0; }

template <bool kIsRsa>
const Dispatch* DecoderFunctions() {
  static const Dispatch functions[] = {
      Entry(kDecoderNew, NewDecoder),
      Entry(kDecoderFree, FreeNothing),
      Entry(kDecoderDoesSelection, DecodesSelection),
      Entry(kDecoderDecode, &Decode<kIsRsa>),
      Entry(kDecoderExportObject, RefuseExport),
      {},
  };
  return functions;
}

// The provider itself.

const Algorithm* QueryOperation(void*, int operation, int* no_cache) noexcept {
  static const Algorithm decoders[] = {
      {"RSA", "provider=wincastore,input=pem", DecoderFunctions<true>(), nullptr},
      {"EC", "provider=wincastore,input=pem", DecoderFunctions<false>(), nullptr},
      {},
  };
  static const Algorithm key_types[] = {
      {"RSA", "provider=wincastore", KeyFunctions(), nullptr},
      {"EC", "provider=wincastore", KeyFunctions(), nullptr},
      {},
  };
  static const Algorithm signatures[] = {
      {UniqueName(), "provider=wincastore", SignatureFunctions(), nullptr},
      {},
  };
  *no_cache = 0;
  if (operation == kDecoder) return decoders;
  if (operation == kKeyManagement) return key_types;
  return operation == kSignature ? signatures : nullptr;
}

const Item* ReasonStrings(void*) noexcept {
  static const Item reasons[] = {
      {static_cast<unsigned>(ProviderError::kKeyUnavailable), "win ca store key unavailable"},
      {static_cast<unsigned>(ProviderError::kUnsupportedSignature),
       "win ca store unsupported signature"},
      {},
  };
  return reasons;
}

int Initialize(const CoreHandle* handle, const Dispatch* offered, const Dispatch** ours,
               void** context) noexcept {
  static const Dispatch functions[] = {
      Entry(kQueryOperation, QueryOperation),
      Entry(kGetReasonStrings, ReasonStrings),
      {},
  };
  core.handle = handle;
  *ours = functions;
  *context = &core;
  return FindCoreFunction(offered, kNewError, core.new_error) &&
         FindCoreFunction(offered, kSetErrorDebug, core.set_error_debug) &&
         FindCoreFunction(offered, kSetError, core.set_error) &&
         FindCoreFunction(offered, kBioGets, core.bio_gets);
}

}  // namespace

bool LoadProvider() {
  static const bool is_loaded = [] {
    const Functions& api = OpenSsl();
    if (!api.complete) return false;
    const char* const name = UniqueName();
    api.ERR_set_mark();
    const bool loaded = PutOrdinaryKeyManagementFirst() &&
                        api.OSSL_PROVIDER_add_builtin(nullptr, name, Initialize) &&
                        api.OSSL_PROVIDER_try_load(nullptr, name, kRetainFallbacks);
    api.ERR_pop_to_mark();
    return loaded;
  }();
  return is_loaded;
}

void RepairAlgorithmCache() {
  if (PutOrdinaryKeyManagementFirst()) return;
  // OpenSSL has no function that only empties the cache. Loading a provider does so, and the "null"
  // provider has no algorithms, so it is loaded and unloaded. Loading one that is already loaded
  // does not empty the cache, so the lock keeps two threads from overlapping.
  static SRWLOCK lock = SRWLOCK_INIT;
  const Functions& api = OpenSsl();
  AcquireSRWLockExclusive(&lock);
  api.ERR_set_mark();
  Provider* const empty = api.OSSL_PROVIDER_try_load(nullptr, "null", kRetainFallbacks);
  if (empty) api.OSSL_PROVIDER_unload(empty);
  api.ERR_pop_to_mark();
  ReleaseSRWLockExclusive(&lock);
}

int RaiseError(ProviderError reason, const char* format, ...) {
  va_list arguments;
  va_start(arguments, format);
  core.new_error(core.handle);
  core.set_error_debug(core.handle, "win-ca-store", 0, "sign");
  core.set_error(core.handle, static_cast<uint32_t>(reason), format, arguments);
  va_end(arguments);
  return 0;
}

}  // namespace win_ca_store
