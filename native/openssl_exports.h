// Finds the functions of the OpenSSL that the running Node itself uses.
#pragma once

#include "handles.h"

namespace win_ca_store {

// Null where the runtime keeps its TLS library to itself, as Electron and Bun do. Loads no library.
FARPROC FindOpenSslFunction(const char* name);

// The base of a table of OpenSSL's functions. Declare each member with OPENSSL_FUNCTION.
struct OpenSslFunctions {
  // False if any function of the table was not found.
  bool complete = true;

  template <typename Function>
  Function* Find(const char* name) {
    const FARPROC found = FindOpenSslFunction(name);
    complete = complete && found;
    return reinterpret_cast<Function*>(reinterpret_cast<void*>(found));
  }
};

#define OPENSSL_FUNCTION(name, ...) \
  std::add_pointer_t<__VA_ARGS__> const name = Find<__VA_ARGS__>(#name)

// The value of one of OpenSSL's macros. `npm run check:openssl` compares what is declared with this
// and with OPENSSL_FUNCTION against OpenSSL's headers.
#define OPENSSL_CONSTANT(name, value) (value)

// OpenSSL's types are opaque, so neither its headers nor an import library are needed.
namespace abi {
struct BigNumber;
struct Certificate;
struct CoreBio;
struct CoreHandle;
struct Digest;
struct EcdsaSignature;
struct GeneralName;
struct KeyManager;
struct LibraryContext;
struct Provider;
struct PublicKey;  // An EVP_PKEY.
struct Stack;
struct Store;
struct StoreContext;
struct TlsContext;
struct TlsMethod;
struct VerifyParameters;
}  // namespace abi

}  // namespace win_ca_store
