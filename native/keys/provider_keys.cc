#include "provider_keys.h"

#include <map>
#include <stdexcept>

#include "../certificate.h"

namespace win_ca_store {
namespace {

struct Table {
  std::mutex mutex;
  std::map<std::pair<DWORD, Bytes>, std::unique_ptr<ReferencedKey>> keys;
};

// Never destroyed: OpenSSL and our detached threads may still use a key while the process exits.
Table& SharedTable() {
  static Table* const table = new Table();
  return *table;
}

// 64 hexadecimal digits, which also make one full line of Base64 for any reader of PEM.
std::string NewToken() {
  BYTE random[32];
  if (BCryptGenRandom(nullptr, random, sizeof random, BCRYPT_USE_SYSTEM_PREFERRED_RNG) != 0) {
    throw std::runtime_error("Windows gives no random numbers");
  }
  return Hex(random, sizeof random);
}

abi::Scoped<abi::PublicKey> PublicKeyOf(const Bytes& der) {
  const abi::Functions& api = abi::OpenSsl();
  const uint8_t* start = der.data();
  // Node would take an error that is left in this thread's queue for one of its own.
  api.ERR_set_mark();
  const abi::Scoped<abi::Certificate> certificate(
      api.d2i_X509(nullptr, &start, static_cast<long>(der.size())), api.X509_free);
  abi::Scoped<abi::PublicKey> key(certificate ? api.X509_get_pubkey(certificate.get()) : nullptr,
                                  api.EVP_PKEY_free);
  api.ERR_pop_to_mark();
  if (!key || !(api.EVP_PKEY_is_a(key.get(), "RSA") || api.EVP_PKEY_is_a(key.get(), "EC"))) {
    throw std::runtime_error("The certificate has neither an RSA key nor an EC key");
  }
  return key;
}

}  // namespace

ReferencedKey& RegisterKey(DWORD location, const Bytes& certificate) {
  // This comes before the lock, so that OpenSSL's locks are never taken while ours is held.
  abi::Scoped<abi::PublicKey> public_key = PublicKeyOf(certificate);
  const bool is_rsa = abi::OpenSsl().EVP_PKEY_is_a(public_key.get(), "RSA") != 0;

  Table& table = SharedTable();
  const std::lock_guard<std::mutex> lock(table.mutex);
  std::unique_ptr<ReferencedKey>& entry = table.keys[{location, certificate}];
  if (!entry) {
    entry.reset(
        new ReferencedKey{NewToken(), std::move(public_key), {location, certificate, is_rsa}});
  }
  return *entry;
}

ReferencedKey* FindKey(const std::string& token) {
  Table& table = SharedTable();
  const std::lock_guard<std::mutex> lock(table.mutex);
  for (const auto& entry : table.keys) {
    if (entry.second && entry.second->token == token) return entry.second.get();
  }
  return nullptr;
}

}  // namespace win_ca_store
