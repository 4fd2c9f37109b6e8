// Signs with the private key of a certificate in the My store, through CNG or the older CryptoAPI.
// No function that exports a key is ever called.
#pragma once

#include <atomic>
#include <memory>
#include <mutex>
#include <optional>
#include <utility>

#include "../handles.h"

namespace win_ca_store {

struct HashAlgorithm {
  const char* name;  // As OpenSSL and Node know it.
  const wchar_t* cng_name;
  ALG_ID crypto_api_id;
  DWORD size;
};

inline constexpr HashAlgorithm kHashAlgorithms[] = {
    {"SHA256", BCRYPT_SHA256_ALGORITHM, CALG_SHA_256, 32},
    {"SHA384", BCRYPT_SHA384_ALGORITHM, CALG_SHA_384, 48},
    {"SHA512", BCRYPT_SHA512_ALGORITHM, CALG_SHA_512, 64},
};

// PSS is as TLS defines it: MGF1 with the same hash, and a salt as long as the hash.
enum class Scheme { kPkcs1, kPss, kEcdsa };

struct HashToSign {
  const HashAlgorithm* algorithm;  // Points into kHashAlgorithms.
  Bytes value;
};

// Thrown when a Windows call fails. It is not a std::exception, so it needs a catch of its own.
struct KeyFailure {
  DWORD error;
};

// The result of trying a key. JavaScript checks the signatures against the certificate.
struct KeyTrial {
  DWORD error = ERROR_SUCCESS;
  // Set along with `error` if the key signed when it was allowed to prompt, but not silently.
  bool signs_only_with_prompt = false;
  Bytes signature;  // PKCS #1 or ECDSA.
  std::optional<Bytes> pss_signature;
};

// The key of one certificate. Every method may be called on any thread.
class StoreKey {
 public:
  // Opens nothing yet. `location` is a CERT_SYSTEM_STORE_* value.
  StoreKey(DWORD location, Bytes certificate, bool is_rsa)
      : location_(location), certificate_(std::move(certificate)), is_rsa_(is_rsa) {}

  bool is_rsa() const { return is_rsa_; }

  // Signs `hash`, and opens the key first unless it is open and still works. Windows may prompt
  // the user, so this can block for any time.
  KeyTrial OpenAndTry(const HashToSign& hash);

  // Whether the key signed a hash of this kind when it was opened, with each padding that it has.
  bool Supports(const HashAlgorithm& algorithm) const;

  // Some keys report success for PSS, with a signature that does not verify. So Sign refuses PSS
  // until JavaScript has verified a trial.
  void AllowPss(bool is_allowed) { is_pss_allowed_ = is_allowed; }

  // Signs `hash` without a prompt, or throws KeyFailure. An RSA signature is big-endian. An ECDSA
  // signature is r followed by s, both of the same size.
  Bytes Sign(Scheme scheme, const HashToSign& hash) const;

 private:
  class Handle;

  Scheme BasicScheme() const { return is_rsa_ ? Scheme::kPkcs1 : Scheme::kEcdsa; }
  KeyTrial Try(Handle& handle, const HashToSign& hash) const;
  std::shared_ptr<Handle> CurrentHandle() const;

  const DWORD location_;
  const Bytes certificate_;
  const bool is_rsa_;
  std::atomic<bool> is_pss_allowed_{false};

  // Held throughout OpenAndTry, so that two callers cause one prompt. Sign never takes it, so the
  // prompt for a new handle does not hold up a handshake.
  std::mutex opening_mutex_;
  // Guards only the pointer. A thread that signs has its own copy, so a handle that is replaced
  // in the meantime stays open until that signature is done.
  mutable std::mutex handle_mutex_;
  std::shared_ptr<Handle> handle_;
};

}  // namespace win_ca_store
