// Converts between the addon's types and those that lib/store/windows/addon.ts declares.
#pragma once

#include <napi.h>

#include "chain.h"
#include "keys/store_key.h"
#include "stores.h"

namespace win_ca_store {

struct KeyRequest {
  DWORD location;
  Bytes certificate;
  HashToSign hash;
};

struct OpenedKey {
  std::string reference;
  KeyTrial trial;
};

Bytes ToBytes(Napi::Value value);
std::vector<StoreRequest> ToStoreRequests(Napi::Value value);
ChainRequest ToChainRequest(Napi::Value value);
PathRequest ToPathRequest(Napi::Value value);
KeyRequest ToKeyRequest(Napi::Value value);

Napi::Value ToValue(Napi::Env env, const std::vector<Bytes>& path);
Napi::Value ToValue(Napi::Env env, const std::wstring& text);
Napi::Value ToValue(Napi::Env env, const CertificateFacts& facts);
Napi::Value ToValue(Napi::Env env, const StoreContents& contents);
Napi::Value ToValue(Napi::Env env, const StoreReadResult& reading);
Napi::Value ToValue(Napi::Env env, const VerifyError& error);
Napi::Value ToValue(Napi::Env env, const ChainElement& element);
Napi::Value ToValue(Napi::Env env, const ChainReport& report);
Napi::Value ToValue(Napi::Env env, const OpenedKey& key);

}  // namespace win_ca_store
