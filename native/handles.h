// Scoped owners for every Windows handle that the addon holds.
#pragma once

#include <windows.h>

#include <bcrypt.h>
#include <wincrypt.h>

#include <cstdint>
#include <memory>
#include <type_traits>
#include <vector>

namespace win_ca_store {

using Bytes = std::vector<uint8_t>;

constexpr DWORD kEncoding = X509_ASN_ENCODING | PKCS_7_ASN_ENCODING;

struct CloseStore {
  void operator()(HCERTSTORE store) const { CertCloseStore(store, 0); }
};
struct FreeCertificate {
  void operator()(PCCERT_CONTEXT certificate) const { CertFreeCertificateContext(certificate); }
};
struct FreeTrustList {
  void operator()(PCCTL_CONTEXT list) const { CertFreeCTLContext(list); }
};
struct FreeChain {
  void operator()(PCCERT_CHAIN_CONTEXT chain) const { CertFreeCertificateChain(chain); }
};
struct FreeEngine {
  void operator()(HCERTCHAINENGINE engine) const { CertFreeCertificateChainEngine(engine); }
};
struct CloseAlgorithm {
  void operator()(BCRYPT_ALG_HANDLE algorithm) const { BCryptCloseAlgorithmProvider(algorithm, 0); }
};
struct CloseKey {
  void operator()(HKEY key) const { RegCloseKey(key); }
};
struct CloseEvent {
  void operator()(HANDLE event) const { CloseHandle(event); }
};
struct FreeLocal {
  void operator()(void* memory) const { LocalFree(memory); }
};

using ScopedStore = std::unique_ptr<void, CloseStore>;
using ScopedCertificate = std::unique_ptr<const CERT_CONTEXT, FreeCertificate>;
using ScopedTrustList = std::unique_ptr<const CTL_CONTEXT, FreeTrustList>;
using ScopedChain = std::unique_ptr<const CERT_CHAIN_CONTEXT, FreeChain>;
using ScopedEngine = std::unique_ptr<void, FreeEngine>;
using ScopedAlgorithm = std::unique_ptr<void, CloseAlgorithm>;
using ScopedKey = std::unique_ptr<std::remove_pointer_t<HKEY>, CloseKey>;
using ScopedEvent = std::unique_ptr<void, CloseEvent>;
template <typename T>
using ScopedLocal = std::unique_ptr<T, FreeLocal>;

// The last error, for a call that has failed. Some calls fail without setting one, and that must
// not be reported as success.
inline DWORD LastFailure() {
  const DWORD error = GetLastError();
  return error != ERROR_SUCCESS ? error : static_cast<DWORD>(E_FAIL);
}

inline DWORD SizeOf(const Bytes& bytes) { return static_cast<DWORD>(bytes.size()); }

}  // namespace win_ca_store
