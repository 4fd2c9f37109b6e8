// Verifies certificate chains with the OpenSSL that the running Node uses.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "handles.h"

namespace win_ca_store {

struct VerifyError {
  DWORD depth = 0;  // 0 is the server's own certificate.
  DWORD code = 0;   // X509_V_ERR_*
  std::string text;
};

struct PathRequest {
  std::vector<Bytes> certificates;  // The server's own first.
  std::vector<Bytes> trusted;
  std::optional<int> security_level;  // Without a value, that of Node's OpenSSL configuration.
};

// False in a runtime that keeps its TLS library to itself, such as Electron or Bun. The first call
// must come before any thread is started that may outlive the program.
bool RuntimeExportsOpenSsl();

// Every error that OpenSSL finds in exactly this path, with its last certificate as the only
// trusted one, at security level 2 or higher. No value if OpenSSL could not be asked. Call it on a
// thread of our own: it frees OpenSSL's state for the calling thread.
std::optional<std::vector<VerifyError>> VerifyPath(const std::vector<Bytes>& path);

// The path that OpenSSL builds and accepts, as it would in a handshake. Empty if there is none.
// Call it on a thread of our own, for the same reason.
std::vector<Bytes> FindPath(const PathRequest& request);

}  // namespace win_ca_store
