// An OpenSSL provider that lets Node sign with a key that stays in Windows.
//
// Node gives every `key` option to OpenSSL's decoders. Our decoder recognises a key reference,
// which is a PEM block with a token in it (provider_keys.h). It returns a key that belongs to our
// key management (OpenSSL's KEYMGMT). For such a key, OpenSSL uses our signature algorithm
// (provider_signature.cc), which has Windows sign (store_key.h).
//
// OpenSSL calls the provider on any thread. No C++ exception may pass into OpenSSL.
#pragma once

#include "provider_abi.h"

namespace win_ca_store {

// Loads the provider into Node's OpenSSL, once for the process. It is never unloaded, so the addon
// must have been pinned in memory. Returns false if the runtime has no OpenSSL 3, or if loading
// fails. Call it on one of Node's threads.
bool LoadProvider();

// The rest is for the provider's own files.

// Node derives an error's `code` from the text that ReasonStrings() in provider.cc has for it.
enum class ProviderError : unsigned { kKeyUnavailable = 1, kUnsupportedSignature = 2 };

// Adds to this thread's OpenSSL error queue, and returns 0, which is OpenSSL's "failed".
int RaiseError(ProviderError reason, const char* format, ...);

// Call this after OpenSSL has fetched our key management. If another thread emptied OpenSSL's
// algorithm cache just before that fetch, ordinary keys would get ours from then on, and fail.
// provider.cc has the details.
void RepairAlgorithmCache();

const abi::Dispatch* SignatureFunctions();

}  // namespace win_ca_store
