// Converts between the addon's types and those that lib/store/addon.ts declares.
#pragma once

#include <napi.h>

#include "chain.h"
#include "stores.h"

namespace win_ca_store {

Bytes ToBytes(Napi::Value value);
std::vector<StoreRequest> ToStoreRequests(Napi::Value value);
ChainRequest ToChainRequest(Napi::Value value);
PathRequest ToPathRequest(Napi::Value value);

Napi::Value ToValue(Napi::Env env, const std::vector<Bytes>& path);
Napi::Value ToValue(Napi::Env env, const std::wstring& text);
Napi::Value ToValue(Napi::Env env, const CertificateFacts& facts);
Napi::Value ToValue(Napi::Env env, const StoreContents& contents);
Napi::Value ToValue(Napi::Env env, const Reading& reading);
Napi::Value ToValue(Napi::Env env, const VerifyError& error);
Napi::Value ToValue(Napi::Env env, const ChainElement& element);
Napi::Value ToValue(Napi::Env env, const ChainReport& report);

}  // namespace win_ca_store
