// Has Windows' chain engine build a path for a server's certificates, and has OpenSSL verify that
// path. It reports both results. lib/policy/chain.ts decides on them.
#pragma once

#include <mutex>
#include <vector>

#include "certificate.h"
#include "openssl.h"

namespace win_ca_store {

struct ChainRequest {
  std::vector<Bytes> certificates;  // The server's own first.
  std::vector<Bytes> anchors;       // If there are any, they replace Windows' roots.
  bool network = false;
  bool revocation = false;
  DWORD url_timeout = 0;
};

struct ChainElement {
  CertificateFacts facts;
  DWORD key_bits = 0;
  DWORD status = 0;
};

struct ChainReport {
  DWORD error = ERROR_SUCCESS;  // Where set, no chain was built and the rest means nothing.
  DWORD status = 0;
  DWORD policy_error = ERROR_SUCCESS;
  std::vector<ChainElement> elements;
  std::optional<std::vector<VerifyError>> verify_errors;
};

// An engine may keep the stores as they were when it first ran. Make a new one when they change.
class ChainEngine {
 public:
  // This blocks, perhaps on a download. It may be called on several threads at once.
  ChainReport Build(const ChainRequest& request);

 private:
  ChainReport BuildPath(const ChainRequest& request);
  HCERTCHAINENGINE PrivateEngine();

  std::mutex mutex_;
  ScopedEngine private_engine_;
};

}  // namespace win_ca_store
