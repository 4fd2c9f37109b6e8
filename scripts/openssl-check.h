// Checks what native/ declares of OpenSSL against OpenSSL's real headers. check-openssl.js has the
// compiler read this before each source, and nothing is built. It gives the macros and functions
// through which the sources declare OpenSSL's interface a meaning that also compares.
#pragma once

// This has <wincrypt.h>, which must come first. OpenSSL's headers undefine its clashing macros.
#include "../native/openssl_exports.h"

#include <openssl/core_dispatch.h>
#include <openssl/core_names.h>
#include <openssl/core_object.h>
#include <openssl/err.h>
#include <openssl/provider.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <string_view>

// provider_abi.h defines these. It is included below, once its macros have their new meaning.
namespace win_ca_store::abi {
struct Algorithm;
struct Dispatch;
struct Item;
struct Param;
}  // namespace win_ca_store::abi

namespace openssl_check {

namespace ours = win_ca_store::abi;

// Whether two types are the same, once each of our types is read as OpenSSL's.
template <typename Ours, typename Real>
constexpr bool kMatches = std::is_same_v<Ours, Real>;

template <typename Ours, typename Real>
constexpr bool kMatches<Ours*, Real*> = kMatches<Ours, Real>;

template <typename Ours, typename Real>
constexpr bool kMatches<const Ours, const Real> = kMatches<Ours, Real>;

template <typename Result, typename... Arguments, typename RealResult, typename... RealArguments>
constexpr bool kMatches<Result(Arguments...), RealResult(RealArguments...)> = [] {
  if constexpr (sizeof...(Arguments) != sizeof...(RealArguments)) {
    return false;
  } else {
    return kMatches<Result, RealResult> && (kMatches<Arguments, RealArguments> && ...);
  }
}();

template <typename Result, typename... Arguments, typename Real>
constexpr bool kMatches<Result(Arguments...) noexcept, Real> = kMatches<Result(Arguments...), Real>;

#define STANDS_FOR(type, real) \
  template <>                  \
  inline constexpr bool kMatches<ours::type, real> = true

STANDS_FOR(Algorithm, OSSL_ALGORITHM);
STANDS_FOR(BigNumber, BIGNUM);
STANDS_FOR(Certificate, X509);
STANDS_FOR(CoreBio, OSSL_CORE_BIO);
STANDS_FOR(CoreHandle, OSSL_CORE_HANDLE);
STANDS_FOR(Digest, EVP_MD);
STANDS_FOR(Dispatch, OSSL_DISPATCH);
STANDS_FOR(EcdsaSignature, ECDSA_SIG);
STANDS_FOR(GeneralName, GENERAL_NAME);
STANDS_FOR(Item, OSSL_ITEM);
STANDS_FOR(KeyManager, EVP_KEYMGMT);
STANDS_FOR(LibraryContext, OSSL_LIB_CTX);
STANDS_FOR(Param, OSSL_PARAM);
STANDS_FOR(Provider, OSSL_PROVIDER);
STANDS_FOR(PublicKey, EVP_PKEY);
// OpenSSL's typed stacks are casts of its one stack.
STANDS_FOR(Stack, GENERAL_NAMES);
STANDS_FOR(Stack, OPENSSL_STACK);
STANDS_FOR(Stack, STACK_OF(X509));
STANDS_FOR(Store, X509_STORE);
STANDS_FOR(StoreContext, X509_STORE_CTX);
STANDS_FOR(TlsContext, SSL_CTX);
STANDS_FOR(TlsMethod, SSL_METHOD);
STANDS_FOR(VerifyParameters, X509_VERIFY_PARAM);

constexpr bool Equal(long long ours, long long real) { return ours == real; }
constexpr bool Equal(std::string_view ours, std::string_view real) { return ours == real; }

}  // namespace openssl_check

// The functions that the addon calls, and the constants.

#undef OPENSSL_FUNCTION
#define OPENSSL_FUNCTION(name, ...)                                     \
  static_assert(openssl_check::kMatches<__VA_ARGS__, decltype(::name)>, \
                #name " has another signature in OpenSSL");             \
  std::add_pointer_t<__VA_ARGS__> const name = nullptr

#undef OPENSSL_CONSTANT
#define OPENSSL_CONSTANT(name, value)                                                        \
  [] {                                                                                       \
    static_assert(openssl_check::Equal(value, name), #name " has another value in OpenSSL"); \
    return value;                                                                            \
  }()

#include "../native/keys/provider_abi.h"

namespace openssl_check {

// The structures that the provider reads and writes.

#define SAME_SIZE(type, real) \
  static_assert(sizeof(ours::type) == sizeof(real), #real " has another size in OpenSSL")
#define SAME_FIELD(type, field, real, real_field)                                      \
  static_assert(offsetof(ours::type, field) == offsetof(real, real_field) &&           \
                    kMatches<decltype(ours::type::field), decltype(real::real_field)>, \
                #real "." #real_field " has another place or type in OpenSSL")

SAME_SIZE(Algorithm, OSSL_ALGORITHM);
SAME_FIELD(Algorithm, names, OSSL_ALGORITHM, algorithm_names);
SAME_FIELD(Algorithm, properties, OSSL_ALGORITHM, property_definition);
SAME_FIELD(Algorithm, functions, OSSL_ALGORITHM, implementation);
SAME_FIELD(Algorithm, description, OSSL_ALGORITHM, algorithm_description);
SAME_SIZE(Dispatch, OSSL_DISPATCH);
SAME_FIELD(Dispatch, id, OSSL_DISPATCH, function_id);
SAME_FIELD(Dispatch, function, OSSL_DISPATCH, function);
SAME_SIZE(Item, OSSL_ITEM);
SAME_FIELD(Item, id, OSSL_ITEM, id);
// OpenSSL's is a `void*`, because an item can hold other things than text.
static_assert(offsetof(ours::Item, text) == offsetof(OSSL_ITEM, ptr));
SAME_SIZE(Param, OSSL_PARAM);
SAME_FIELD(Param, key, OSSL_PARAM, key);
SAME_FIELD(Param, type, OSSL_PARAM, data_type);
SAME_FIELD(Param, data, OSSL_PARAM, data);
SAME_FIELD(Param, size, OSSL_PARAM, data_size);
SAME_FIELD(Param, return_size, OSSL_PARAM, return_size);

// The functions that the provider and OpenSSL hand each other by id. An id that a source uses fails
// to compile until it has a row here.

template <auto kId>
struct FunctionWithId;

#define DISPATCHED(id, real_id, real_name)                              \
  static_assert(Equal(ours::id, OSSL_FUNC_##real_id),                   \
                "OSSL_FUNC_" #real_id " has another value in OpenSSL"); \
  template <>                                                           \
  struct FunctionWithId<ours::id> {                                     \
    using Real = OSSL_FUNC_##real_name##_fn;                            \
  }

DISPATCHED(kNewError, CORE_NEW_ERROR, core_new_error);
DISPATCHED(kSetErrorDebug, CORE_SET_ERROR_DEBUG, core_set_error_debug);
DISPATCHED(kSetError, CORE_VSET_ERROR, core_vset_error);
DISPATCHED(kBioGets, BIO_GETS, BIO_gets);
DISPATCHED(kQueryOperation, PROVIDER_QUERY_OPERATION, provider_query_operation);
DISPATCHED(kGetReasonStrings, PROVIDER_GET_REASON_STRINGS, provider_get_reason_strings);
DISPATCHED(kDecoderNew, DECODER_NEWCTX, decoder_newctx);
DISPATCHED(kDecoderFree, DECODER_FREECTX, decoder_freectx);
DISPATCHED(kDecoderDoesSelection, DECODER_DOES_SELECTION, decoder_does_selection);
DISPATCHED(kDecoderDecode, DECODER_DECODE, decoder_decode);
DISPATCHED(kDecoderExportObject, DECODER_EXPORT_OBJECT, decoder_export_object);
DISPATCHED(kKeyLoad, KEYMGMT_LOAD, keymgmt_load);
DISPATCHED(kKeyFree, KEYMGMT_FREE, keymgmt_free);
DISPATCHED(kKeyGetParams, KEYMGMT_GET_PARAMS, keymgmt_get_params);
DISPATCHED(kKeyGettableParams, KEYMGMT_GETTABLE_PARAMS, keymgmt_gettable_params);
DISPATCHED(kKeyOperationName, KEYMGMT_QUERY_OPERATION_NAME, keymgmt_query_operation_name);
DISPATCHED(kKeyHas, KEYMGMT_HAS, keymgmt_has);
DISPATCHED(kKeyValidate, KEYMGMT_VALIDATE, keymgmt_validate);
DISPATCHED(kKeyExport, KEYMGMT_EXPORT, keymgmt_export);
DISPATCHED(kKeyExportTypes, KEYMGMT_EXPORT_TYPES, keymgmt_export_types);
DISPATCHED(kSignatureNew, SIGNATURE_NEWCTX, signature_newctx);
DISPATCHED(kSignatureSignInit, SIGNATURE_SIGN_INIT, signature_sign_init);
DISPATCHED(kSignatureSign, SIGNATURE_SIGN, signature_sign);
DISPATCHED(kSignatureDigestSignInit, SIGNATURE_DIGEST_SIGN_INIT, signature_digest_sign_init);
DISPATCHED(kSignatureDigestSignUpdate, SIGNATURE_DIGEST_SIGN_UPDATE, signature_digest_sign_update);
DISPATCHED(kSignatureDigestSignFinal, SIGNATURE_DIGEST_SIGN_FINAL, signature_digest_sign_final);
DISPATCHED(kSignatureFree, SIGNATURE_FREECTX, signature_freectx);
DISPATCHED(kSignatureDuplicate, SIGNATURE_DUPCTX, signature_dupctx);
DISPATCHED(kSignatureSetParams, SIGNATURE_SET_CTX_PARAMS, signature_set_ctx_params);
DISPATCHED(kSignatureSettableParams, SIGNATURE_SETTABLE_CTX_PARAMS, signature_settable_ctx_params);

template <auto kId, typename Function>
constexpr int CheckedId(Function*) {
  static_assert(kMatches<Function, typename FunctionWithId<kId>::Real>,
                "The function with this id has another signature in OpenSSL");
  return kId;
}

}  // namespace openssl_check

#define Entry(id, function) Entry(openssl_check::CheckedId<id>(function), function)
#define FindCoreFunction(offered, id, found) \
  FindCoreFunction(offered, openssl_check::CheckedId<id>(found), found)
