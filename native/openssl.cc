#include "openssl.h"

#include <algorithm>

#include "openssl_exports.h"

namespace win_ca_store {
namespace {

using abi::Certificate, abi::GeneralName, abi::Stack, abi::Store, abi::StoreContext,
    abi::TlsContext, abi::TlsMethod, abi::VerifyParameters;

constexpr DWORD kUnspecified = OPENSSL_CONSTANT(X509_V_ERR_UNSPECIFIED, 1);
constexpr int kSubjectAltName = OPENSSL_CONSTANT(NID_subject_alt_name, 85);
constexpr int kDnsName = OPENSSL_CONSTANT(GEN_DNS, 2);
constexpr unsigned kAlwaysCheckSubject = OPENSSL_CONSTANT(X509_CHECK_FLAG_ALWAYS_CHECK_SUBJECT, 1);
constexpr int kLeastLevelForWindowsPaths = 2;

struct Api : OpenSslFunctions {
  OPENSSL_FUNCTION(d2i_X509, Certificate*(Certificate**, const uint8_t**, long));
  OPENSSL_FUNCTION(ERR_clear_error, void());
  OPENSSL_FUNCTION(GENERAL_NAME_get0_value, void*(const GeneralName*, int*));
  OPENSSL_FUNCTION(GENERAL_NAMES_free, void(Stack*));
  OPENSSL_FUNCTION(OPENSSL_sk_free, void(Stack*));
  OPENSSL_FUNCTION(OPENSSL_sk_new_null, Stack*());
  OPENSSL_FUNCTION(OPENSSL_sk_num, int(const Stack*));
  OPENSSL_FUNCTION(OPENSSL_sk_push, int(Stack*, const void*));
  OPENSSL_FUNCTION(OPENSSL_sk_value, void*(const Stack*, int));
  OPENSSL_FUNCTION(OPENSSL_thread_stop, void());
  OPENSSL_FUNCTION(SSL_CTX_free, void(TlsContext*));
  OPENSSL_FUNCTION(SSL_CTX_get_security_level, int(const TlsContext*));
  OPENSSL_FUNCTION(SSL_CTX_new, TlsContext*(const TlsMethod*));
  OPENSSL_FUNCTION(TLS_client_method, const TlsMethod*());
  OPENSSL_FUNCTION(X509_free, void(Certificate*));
  OPENSSL_FUNCTION(X509_get_ext_d2i, void*(const Certificate*, int, int*, int*));
  OPENSSL_FUNCTION(X509_STORE_add_cert, int(Store*, Certificate*));
  OPENSSL_FUNCTION(X509_STORE_CTX_free, void(StoreContext*));
  OPENSSL_FUNCTION(X509_STORE_CTX_get_error, int(const StoreContext*));
  OPENSSL_FUNCTION(X509_STORE_CTX_get_error_depth, int(const StoreContext*));
  OPENSSL_FUNCTION(X509_STORE_CTX_get_ex_data, void*(const StoreContext*, int));
  OPENSSL_FUNCTION(X509_STORE_CTX_get0_chain, Stack*(const StoreContext*));
  OPENSSL_FUNCTION(X509_STORE_CTX_get0_param, VerifyParameters*(const StoreContext*));
  OPENSSL_FUNCTION(X509_STORE_CTX_init, int(StoreContext*, Store*, Certificate*, Stack*));
  OPENSSL_FUNCTION(X509_STORE_CTX_new, StoreContext*());
  OPENSSL_FUNCTION(X509_STORE_CTX_set_default, int(StoreContext*, const char*));
  OPENSSL_FUNCTION(X509_STORE_CTX_set_ex_data, int(StoreContext*, int, void*));
  OPENSSL_FUNCTION(X509_STORE_CTX_set_verify_cb, void(StoreContext*, int (*)(int, StoreContext*)));
  OPENSSL_FUNCTION(X509_STORE_free, void(Store*));
  OPENSSL_FUNCTION(X509_STORE_new, Store*());
  OPENSSL_FUNCTION(X509_verify_cert, int(StoreContext*));
  OPENSSL_FUNCTION(X509_verify_cert_error_string, const char*(long));
  OPENSSL_FUNCTION(X509_VERIFY_PARAM_set_auth_level, void(VerifyParameters*, int));
  OPENSSL_FUNCTION(X509_VERIFY_PARAM_set_hostflags, void(VerifyParameters*, unsigned));
};

// The addon works without this one.
struct OptionalApi : OpenSslFunctions {
  OPENSSL_FUNCTION(OPENSSL_atexit, int(void (*)()));
};

const Api& OpenSsl() {
  static const Api api;
  return api;
}

template <typename T>
using Scoped = std::unique_ptr<T, void (*)(T*)>;

// OpenSSL frees its global state when the process exits, and our detached threads may still be
// running then. Each of them holds this lock while it uses OpenSSL, and the clean-up waits for it.
SRWLOCK in_use = SRWLOCK_INIT;
bool has_shut_down = false;

void OnOpenSslShutdown() {
  AcquireSRWLockExclusive(&in_use);
  has_shut_down = true;
  ReleaseSRWLockExclusive(&in_use);
}

// Lets this thread use OpenSSL, and afterwards frees the errors and other state that it keeps for
// each thread.
class ThreadScope {
 public:
  ThreadScope() { AcquireSRWLockShared(&in_use); }
  ThreadScope(const ThreadScope&) = delete;
  ThreadScope& operator=(const ThreadScope&) = delete;
  ~ThreadScope() {
    if (IsUsable()) {
      OpenSsl().ERR_clear_error();
      OpenSsl().OPENSSL_thread_stop();
    }
    ReleaseSRWLockShared(&in_use);
  }

  bool IsUsable() const { return !has_shut_down && RuntimeExportsOpenSsl(); }
};

// The level that a new TLS context gets from the build and from Node's OpenSSL configuration.
std::optional<int> ConfiguredSecurityLevel() {
  const Api& api = OpenSsl();
  const Scoped<TlsContext> context(api.SSL_CTX_new(api.TLS_client_method()), api.SSL_CTX_free);
  if (!context) return std::nullopt;
  return api.SSL_CTX_get_security_level(context.get());
}

bool HasDnsName(const Certificate* certificate) {
  const Api& api = OpenSsl();
  const Scoped<Stack> names(
      static_cast<Stack*>(api.X509_get_ext_d2i(certificate, kSubjectAltName, nullptr, nullptr)),
      api.GENERAL_NAMES_free);
  for (int i = 0; names && i < api.OPENSSL_sk_num(names.get()); ++i) {
    int type = 0;
    api.GENERAL_NAME_get0_value(static_cast<GeneralName*>(api.OPENSSL_sk_value(names.get(), i)),
                                &type);
    if (type == kDnsName) return true;
  }
  return false;
}

// The verify callback. Like Node's, it lets verification go on after an error, so that an error
// which our policy excuses cannot hide another.
int RecordError(int passed, StoreContext* context) try {
  if (passed) return 1;
  const Api& api = OpenSsl();
  auto* errors = static_cast<std::vector<VerifyError>*>(api.X509_STORE_CTX_get_ex_data(context, 0));
  const int code = api.X509_STORE_CTX_get_error(context);
  errors->push_back({static_cast<DWORD>(api.X509_STORE_CTX_get_error_depth(context)),
                     static_cast<DWORD>(code), api.X509_verify_cert_error_string(code)});
  return 1;
} catch (const std::exception&) {
  return 0;
}

// Owns parsed certificates, and remembers the bytes that each one came from.
class Certificates {
 public:
  // Null where OpenSSL cannot parse the bytes, which must outlive this object.
  Certificate* Parse(const Bytes& der) {
    const uint8_t* bytes = der.data();
    Scoped<Certificate> parsed(OpenSsl().d2i_X509(nullptr, &bytes, static_cast<long>(der.size())),
                               OpenSsl().X509_free);
    return parsed_.emplace_back(std::move(parsed), &der).first.get();
  }

  Bytes BytesOf(const void* certificate) const {
    for (const auto& [parsed, der] : parsed_) {
      if (parsed.get() == certificate) return *der;
    }
    return {};
  }

 private:
  std::vector<std::pair<Scoped<Certificate>, const Bytes*>> parsed_;
};

struct Verification {
  std::vector<Bytes> path;  // Empty if OpenSSL stopped early.
  std::vector<VerifyError> errors;
};

// Verifies a server's certificates as a TLS client of Node's does. No value if OpenSSL failed.
std::optional<Verification> Verify(const std::vector<Bytes>& sent,
                                   const std::vector<Bytes>& trusted, int security_level) {
  const Api& api = OpenSsl();
  Certificates certificates;
  const Scoped<Store> store(api.X509_STORE_new(), api.X509_STORE_free);
  const Scoped<Stack> untrusted(api.OPENSSL_sk_new_null(), api.OPENSSL_sk_free);
  const Scoped<StoreContext> context(api.X509_STORE_CTX_new(), api.X509_STORE_CTX_free);
  if (sent.empty() || !store || !untrusted || !context) return std::nullopt;

  for (DWORD depth = 0; depth < sent.size(); ++depth) {
    const Certificate* certificate = certificates.Parse(sent[depth]);
    if (!certificate) return Verification{{}, {{depth, kUnspecified, "OpenSSL cannot parse it"}}};
    if (api.OPENSSL_sk_push(untrusted.get(), certificate) <= 0) return std::nullopt;
  }
  for (const Bytes& der : trusted) {
    Certificate* certificate = certificates.Parse(der);
    if (certificate && api.X509_STORE_add_cert(store.get(), certificate) != 1) return std::nullopt;
  }

  Verification result;
  Certificate* leaf = static_cast<Certificate*>(api.OPENSSL_sk_value(untrusted.get(), 0));
  if (api.X509_STORE_CTX_init(context.get(), store.get(), leaf, untrusted.get()) != 1 ||
      api.X509_STORE_CTX_set_default(context.get(), "ssl_server") != 1 ||
      api.X509_STORE_CTX_set_ex_data(context.get(), 0, &result.errors) != 1) {
    return std::nullopt;
  }
  VerifyParameters* parameters = api.X509_STORE_CTX_get0_param(context.get());
  api.X509_VERIFY_PARAM_set_auth_level(parameters, security_level);
  // Node takes the common name for the host where there is no DNS name. From version 4.1, OpenSSL
  // applies name constraints to it only with this flag, which Node's verify callback sets too.
  if (!HasDnsName(leaf)) api.X509_VERIFY_PARAM_set_hostflags(parameters, kAlwaysCheckSubject);
  api.X509_STORE_CTX_set_verify_cb(context.get(), RecordError);

  if (api.X509_verify_cert(context.get()) != 1) {
    if (result.errors.empty()) return std::nullopt;
    return result;
  }
  const Stack* chain = api.X509_STORE_CTX_get0_chain(context.get());
  for (int i = 0; i < api.OPENSSL_sk_num(chain); ++i) {
    result.path.push_back(certificates.BytesOf(api.OPENSSL_sk_value(chain, i)));
  }
  return result;
}

}  // namespace

bool RuntimeExportsOpenSsl() {
  static const auto at_exit = OptionalApi().OPENSSL_atexit;
  [[maybe_unused]] static const bool is_registered = at_exit && at_exit(OnOpenSslShutdown);
  return OpenSsl().complete;
}

std::optional<std::vector<VerifyError>> VerifyPath(const std::vector<Bytes>& path) {
  const ThreadScope scope;
  if (!scope.IsUsable() || path.empty()) return std::nullopt;
  const std::optional<int> level = ConfiguredSecurityLevel();
  if (!level) return std::nullopt;
  std::optional<Verification> result =
      Verify(path, {path.back()}, std::max(kLeastLevelForWindowsPaths, *level));
  if (!result) return std::nullopt;
  // The stores' policy is applied to Windows' path, so OpenSSL's approval of another is no use.
  if (result->path != path) {
    result->errors.push_back({0, kUnspecified, "OpenSSL does not follow Windows' path"});
  }
  return result->errors;
}

std::vector<Bytes> FindPath(const PathRequest& request) {
  const ThreadScope scope;
  if (!scope.IsUsable()) return {};
  const std::optional<int> level =
      request.security_level ? request.security_level : ConfiguredSecurityLevel();
  if (!level) return {};
  const std::optional<Verification> result = Verify(request.certificates, request.trusted, *level);
  return result && result->errors.empty() ? result->path : std::vector<Bytes>();
}

}  // namespace win_ca_store
