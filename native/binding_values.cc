#include "binding_values.h"

#include <cstdio>
#include <utility>

namespace win_ca_store {
namespace {

Napi::Value ToValue(Napi::Env env, bool flag) { return Napi::Boolean::New(env, flag); }
Napi::Value ToValue(Napi::Env env, double number) { return Napi::Number::New(env, number); }
Napi::Value ToValue(Napi::Env env, DWORD number) { return Napi::Number::New(env, number); }
Napi::Value ToValue(Napi::Env env, const std::string& text) { return Napi::String::New(env, text); }

// The bytes are copied, because Electron does not allow a Buffer over memory outside V8's heap.
Napi::Value ToValue(Napi::Env env, const Bytes& bytes) {
  return Napi::Buffer<uint8_t>::Copy(env, bytes.data(), bytes.size());
}

using win_ca_store::ToValue;

template <typename T>
Napi::Value ToValue(Napi::Env env, const std::vector<T>& items) {
  Napi::Array array = Napi::Array::New(env, items.size());
  for (uint32_t i = 0; i < items.size(); ++i) array.Set(i, ToValue(env, items[i]));
  return array;
}

// Builds a JavaScript object. An optional without a value leaves its property out.
class Record {
 public:
  explicit Record(Napi::Env env) : object_(Napi::Object::New(env)) {}

  template <typename T>
  Record& With(const char* name, const T& value) {
    object_.Set(name, ToValue(object_.Env(), value));
    return *this;
  }

  template <typename T>
  Record& With(const char* name, const std::optional<T>& value) {
    return value ? With(name, *value) : *this;
  }

  Napi::Value Done() const { return object_; }

 private:
  Napi::Object object_;
};

// Windows' own words for an error, and its number.
std::optional<std::wstring> ErrorText(DWORD error) {
  if (error == ERROR_SUCCESS) return std::nullopt;
  wchar_t words[512];
  const DWORD length = FormatMessageW(
      FORMAT_MESSAGE_FROM_SYSTEM | FORMAT_MESSAGE_IGNORE_INSERTS | FORMAT_MESSAGE_MAX_WIDTH_MASK,
      nullptr, error, 0, words, ARRAYSIZE(words), nullptr);
  char number[16];
  const int digits = std::snprintf(number, sizeof number, "(0x%08lX)", error);
  return std::wstring(words, length) + std::wstring(number, number + digits);
}

template <typename T>
std::vector<T> ToList(Napi::Value value, T (*convert)(Napi::Value)) {
  const Napi::Array array = value.As<Napi::Array>();
  std::vector<T> list;
  for (uint32_t i = 0; i < array.Length(); ++i) list.push_back(convert(array.Get(i)));
  return list;
}

std::string ToString(Napi::Value value) { return value.As<Napi::String>(); }

DWORD ToLocation(Napi::Value value) {
  const std::pair<const char*, DWORD> locations[] = {
      {"currentUser", CERT_SYSTEM_STORE_CURRENT_USER},
      {"localMachine", CERT_SYSTEM_STORE_LOCAL_MACHINE},
      {"currentUserPolicy", CERT_SYSTEM_STORE_CURRENT_USER_GROUP_POLICY},
      {"localMachinePolicy", CERT_SYSTEM_STORE_LOCAL_MACHINE_GROUP_POLICY},
      {"enterprise", CERT_SYSTEM_STORE_LOCAL_MACHINE_ENTERPRISE},
  };
  const std::string wanted = ToString(value);
  for (const auto& [name, flag] : locations) {
    if (wanted == name) return flag;
  }
  throw Napi::TypeError::New(value.Env(), "Unknown store location: " + wanted);
}

StoreRequest ToStoreRequest(Napi::Value value) {
  const Napi::Object object = value.As<Napi::Object>();
  const std::u16string name = object.Get("store").As<Napi::String>();
  return {std::wstring(name.begin(), name.end()), ToLocation(object.Get("location")),
          object.Get("standard").As<Napi::Boolean>().Value(),
          object.Get("withArchived").ToBoolean().Value()};
}

}  // namespace

Bytes ToBytes(Napi::Value value) {
  const Napi::Uint8Array array = value.As<Napi::Uint8Array>();
  return Bytes(array.Data(), array.Data() + array.ByteLength());
}

std::vector<StoreRequest> ToStoreRequests(Napi::Value value) {
  return ToList(value, ToStoreRequest);
}

ChainRequest ToChainRequest(Napi::Value value) {
  const Napi::Object object = value.As<Napi::Object>();
  ChainRequest request;
  request.certificates = ToList(object.Get("certificates"), ToBytes);
  request.anchors = ToList(object.Get("anchors"), ToBytes);
  request.network = object.Get("network").As<Napi::Boolean>().Value();
  request.revocation = object.Get("revocation").As<Napi::Boolean>().Value();
  request.url_timeout = object.Get("urlTimeout").As<Napi::Number>().Uint32Value();
  return request;
}

PathRequest ToPathRequest(Napi::Value value) {
  const Napi::Object object = value.As<Napi::Object>();
  PathRequest request;
  request.certificates = ToList(object.Get("certificates"), ToBytes);
  request.trusted = ToList(object.Get("trusted"), ToBytes);
  const Napi::Value level = object.Get("securityLevel");
  if (level.IsNumber()) request.security_level = level.As<Napi::Number>().Int32Value();
  return request;
}

KeyRequest ToKeyRequest(Napi::Value value) {
  const Napi::Object object = value.As<Napi::Object>();
  const std::string name = ToString(object.Get("hashAlgorithm"));
  for (const HashAlgorithm& algorithm : kHashAlgorithms) {
    if (name != algorithm.name) continue;
    return {ToLocation(object.Get("location")),
            ToBytes(object.Get("certificate")),
            {&algorithm, ToBytes(object.Get("hash"))}};
  }
  throw Napi::TypeError::New(value.Env(), "Unknown hash algorithm: " + name);
}

Napi::Value ToValue(Napi::Env env, const std::vector<Bytes>& path) {
  return ToValue<Bytes>(env, path);
}

Napi::Value ToValue(Napi::Env env, const std::wstring& text) {
  return Napi::String::New(env, std::u16string(text.begin(), text.end()));
}

Napi::Value ToValue(Napi::Env env, const CertificateFacts& facts) {
  return Record(env)
      .With("der", facts.der)
      .With("thumbprint", facts.thumbprint)
      .With("tbsHashes", facts.tbs_hashes)
      .With("publicKeyMd5", facts.public_key_md5)
      .With("notBefore", facts.not_before)
      .With("notAfter", facts.not_after)
      .With("signatureAlgorithm", facts.signature_algorithm)
      .With("signatureParameters", facts.signature_parameters)
      .With("keyAlgorithm", facts.key_algorithm)
      .With("friendlyName", facts.friendly_name)
      .With("hasPrivateKey", facts.has_private_key)
      .With("isArchived", facts.is_archived)
      .With("damaged", facts.damaged)
      .With("isLegacyCA", facts.is_legacy_ca)
      .With("hasNameConstraintProperty", facts.has_name_constraint_property)
      .With("isCA", facts.is_ca)
      .With("namesHosts", facts.names_hosts)
      .With("applicationPolicies", facts.application_policies)
      .With("hasUnreadPolicies", facts.has_unread_policies)
      .With("keyUsage", facts.key_usage)
      .With("extensionPurposes", facts.extension_purposes)
      .With("propertyPurposes", facts.property_purposes)
      .With("disabledAt", facts.disabled_at)
      .With("disabledPurposes", facts.disabled_purposes)
      .With("distrustIssuedAfter", facts.distrust_issued_after)
      .With("distrustPurposes", facts.distrust_purposes)
      .Done();
}

Napi::Value ToValue(Napi::Env env, const StoreContents& contents) {
  return Record(env)
      .With("certificates", contents.certificates)
      .With("trustListHashes", contents.trust_list_hashes)
      .With("missing", contents.missing)
      .With("error", ErrorText(contents.error))
      .Done();
}

Napi::Value ToValue(Napi::Env env, const StoreReadResult& reading) {
  return Record(env)
      .With("stores", reading.stores)
      .With("disallowedList", reading.disallowed_list.identifiers)
      .With("listReadError", ErrorText(reading.disallowed_list.read_error))
      .With("listDecodeError", ErrorText(reading.disallowed_list.decode_error))
      .Done();
}

Napi::Value ToValue(Napi::Env env, const VerifyError& error) {
  return Record(env)
      .With("depth", error.depth)
      .With("code", error.code)
      .With("text", error.text)
      .Done();
}

Napi::Value ToValue(Napi::Env env, const ChainElement& element) {
  return Record(env)
      .With("facts", element.facts)
      .With("keyBits", element.key_bits)
      .With("status", element.status)
      .Done();
}

Napi::Value ToValue(Napi::Env env, const ChainReport& report) {
  return Record(env)
      .With("error", ErrorText(report.error))
      .With("status", report.status)
      .With("policyError", ErrorText(report.policy_error))
      .With("elements", report.elements)
      .With("verifyErrors", report.verify_errors)
      .Done();
}

Napi::Value ToValue(Napi::Env env, const OpenedKey& key) {
  return Record(env)
      .With("reference", key.reference)
      .With("error", ErrorText(key.trial.error))
      .With("errorNumber", key.trial.error)
      .With("signsOnlyWithPrompt", key.trial.signs_only_with_prompt)
      .With("signature", key.trial.signature)
      .With("pssSignature", key.trial.pss_signature)
      .Done();
}

}  // namespace win_ca_store
