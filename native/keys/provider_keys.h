// The keys that the program has asked for, each under a random token. The table is shared by all
// threads, and has one entry for each certificate in each store location. An entry is never
// removed, so a pointer to one stays valid until the process ends, and needs no reference count.
#pragma once

#include <string>

#include "provider_abi.h"
#include "store_key.h"

namespace win_ca_store {

// The lines of a key reference are these two, with the token between them.
constexpr char kReferenceBegin[] = "-----BEGIN WINDOWS KEY REFERENCE-----";
constexpr char kReferenceEnd[] = "-----END WINDOWS KEY REFERENCE-----";

struct ReferencedKey {
  const std::string token;
  // The certificate's public key, which belongs to OpenSSL's own provider. It is only ever read.
  const abi::Scoped<abi::PublicKey> public_key;
  StoreKey store_key;

  std::string Reference() const {
    return std::string(kReferenceBegin) + "\n" + token + "\n" + kReferenceEnd + "\n";
  }
};

// The entry for this certificate, which is added if it is new. It does not open the key. Call it
// on one of Node's threads, after LoadProvider. Throws unless the key is an RSA or EC key.
ReferencedKey& RegisterKey(DWORD location, const Bytes& certificate);

// Null for a token that this process has not handed out.
ReferencedKey* FindKey(const std::string& token);

}  // namespace win_ca_store
