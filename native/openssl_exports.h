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

}  // namespace win_ca_store
