#include "chain.h"

#include <cstddef>

namespace win_ca_store {
namespace {

// From wininet.h. The host name is Node's to check, and revocation shows in the chain's status.
constexpr DWORD kIgnoreRevocation = 0x80;
constexpr DWORD kIgnoreHostName = 0x1000;

// CryptoAPI takes a null engine for its default one, and a null store of roots for Windows' own.
constexpr HCERTCHAINENGINE kDefaultEngine = nullptr;
constexpr HCERTSTORE kWindowsRoots = nullptr;

ChainReport Failure() {
  ChainReport report;
  report.error = LastFailure();
  return report;
}

// A certificate that Windows cannot parse is left out: it can be part of no chain.
ScopedStore MemoryStore(const std::vector<Bytes>& certificates) {
  ScopedStore store(CertOpenStore(CERT_STORE_PROV_MEMORY, 0, 0, 0, nullptr));
  if (!store) return store;
  for (const Bytes& der : certificates) {
    if (const ScopedCertificate certificate = ParseCertificate(der)) {
      CertAddCertificateContextToStore(store.get(), certificate.get(), CERT_STORE_ADD_ALWAYS,
                                       nullptr);
    }
  }
  return store;
}

ScopedEngine CreateEngine(HCERTSTORE exclusive_roots) {
  CERT_CHAIN_ENGINE_CONFIG config{};
  // The Windows 7 size, which every later Windows accepts, and Wine 8 and 10 too.
  config.cbSize = offsetof(CERT_CHAIN_ENGINE_CONFIG, hExclusiveTrustedPeople) + sizeof(HCERTSTORE);
  config.hExclusiveRoot = exclusive_roots;
  HCERTCHAINENGINE engine = nullptr;
  if (!CertCreateCertificateChainEngine(&config, &engine)) return nullptr;
  return ScopedEngine(engine);
}

DWORD ChainFlags(const ChainRequest& request) {
  DWORD flags = 0;
  if (request.revocation) {
    flags |=
        CERT_CHAIN_REVOCATION_CHECK_CHAIN_EXCLUDE_ROOT | CERT_CHAIN_REVOCATION_ACCUMULATIVE_TIMEOUT;
  }
  if (!request.network) {
    flags |= CERT_CHAIN_CACHE_ONLY_URL_RETRIEVAL | CERT_CHAIN_REVOCATION_CHECK_CACHE_ONLY |
             CERT_CHAIN_DISABLE_AUTH_ROOT_AUTO_UPDATE;
  }
  return flags;
}

DWORD SslPolicyError(PCCERT_CHAIN_CONTEXT chain) {
  SSL_EXTRA_CERT_CHAIN_POLICY_PARA ssl{};
  ssl.cbSize = sizeof ssl;
  ssl.dwAuthType = AUTHTYPE_SERVER;
  ssl.fdwChecks = kIgnoreHostName | kIgnoreRevocation;
  CERT_CHAIN_POLICY_PARA policy{};
  policy.cbSize = sizeof policy;
  policy.dwFlags = CERT_CHAIN_POLICY_IGNORE_ALL_REV_UNKNOWN_FLAGS;
  policy.pvExtraPolicyPara = &ssl;
  CERT_CHAIN_POLICY_STATUS status{};
  status.cbSize = sizeof status;
  if (!CertVerifyCertificateChainPolicy(CERT_CHAIN_POLICY_SSL, chain, &policy, &status)) {
    return LastFailure();
  }
  return status.dwError;
}

ChainReport GetChain(HCERTCHAINENGINE engine, const ChainRequest& request) {
  const ScopedCertificate leaf = ParseCertificate(request.certificates.at(0));
  if (!leaf) return Failure();
  const ScopedStore sent = MemoryStore(request.certificates);
  if (!sent) return Failure();

  char server_auth[] = szOID_PKIX_KP_SERVER_AUTH;
  LPSTR usages[] = {server_auth};
  CERT_CHAIN_PARA parameters{};
  parameters.cbSize = sizeof parameters;
  parameters.RequestedUsage.dwType = USAGE_MATCH_TYPE_AND;
  parameters.RequestedUsage.Usage = {1, usages};
  parameters.dwUrlRetrievalTimeout = request.url_timeout;

  PCCERT_CHAIN_CONTEXT built = nullptr;
  if (!CertGetCertificateChain(engine, leaf.get(), nullptr, sent.get(), &parameters,
                               ChainFlags(request), nullptr, &built)) {
    return Failure();
  }
  const ScopedChain chain(built);

  ChainReport report;
  report.status = chain->TrustStatus.dwErrorStatus;
  report.policy_error = SslPolicyError(chain.get());
  for (DWORD i = 0; i < chain->cChain; ++i) {
    const CERT_SIMPLE_CHAIN& path = *chain->rgpChain[i];
    for (DWORD j = 0; j < path.cElement; ++j) {
      const CERT_CHAIN_ELEMENT& element = *path.rgpElement[j];
      report.elements.push_back({Describe(element.pCertContext), KeyBits(element.pCertContext),
                                 element.TrustStatus.dwErrorStatus});
    }
  }
  return report;
}

// Use this for an engine that we have created. If that failed, the handle is null, and must not be
// taken for the default engine.
ChainReport BuildWith(HCERTCHAINENGINE engine, const ChainRequest& request) {
  return engine ? GetChain(engine, request) : Failure();
}

bool ReachesRoot(const ChainReport& report) {
  return report.error == ERROR_SUCCESS &&
         !(report.status & (CERT_TRUST_IS_PARTIAL_CHAIN | CERT_TRUST_IS_UNTRUSTED_ROOT));
}

}  // namespace

ChainReport ChainEngine::Build(const ChainRequest& request) {
  ChainReport report = BuildPath(request);
  std::vector<Bytes> path;
  for (const ChainElement& element : report.elements) path.push_back(element.facts.der);
  report.verify_errors = VerifyPath(path);
  return report;
}

ChainReport ChainEngine::BuildPath(const ChainRequest& request) {
  if (!request.anchors.empty()) {
    const ScopedStore anchors = MemoryStore(request.anchors);
    return anchors ? BuildWith(CreateEngine(anchors.get()).get(), request) : Failure();
  }
  if (!request.network) return BuildWith(PrivateEngine(), request);

  // Only the default engine is known to download roots, but it may still trust a root that has been
  // removed from the store. So it is used only to fetch issuers and roots. The path is then built
  // again, from the certificates that it found, by a second engine that we create.
  ChainRequest fetch = request;
  fetch.revocation = false;
  const ChainReport fetched = GetChain(kDefaultEngine, fetch);
  ChainRequest rebuild = request;
  rebuild.network = request.revocation;
  for (const ChainElement& element : fetched.elements) {
    rebuild.certificates.push_back(element.facts.der);
  }
  const ChainReport report = BuildWith(PrivateEngine(), rebuild);
  if (ReachesRoot(report) || !ReachesRoot(fetched)) return report;
  // Windows may have downloaded the root after our engine read the stores, so a new engine is
  // tried.
  return BuildWith(CreateEngine(kWindowsRoots).get(), rebuild);
}

HCERTCHAINENGINE ChainEngine::PrivateEngine() {
  const std::lock_guard<std::mutex> lock(mutex_);
  if (!private_engine_) private_engine_ = CreateEngine(kWindowsRoots);
  return private_engine_.get();
}

}  // namespace win_ca_store
