// What CryptoAPI knows about one certificate. lib/store/facts.ts describes each field.
#pragma once

#include <optional>
#include <string>
#include <vector>

#include "handles.h"

namespace win_ca_store {

// No value means "not restricted"; an empty list means "no purpose at all".
using Purposes = std::optional<std::vector<std::string>>;

struct CertificateFacts {
  Bytes der;
  std::string thumbprint;
  std::vector<std::string> tbs_hashes;
  std::string public_key_md5;
  double not_before = 0, not_after = 0;

  std::optional<bool> is_ca;
  std::optional<DWORD> key_usage;
  bool is_legacy_ca = false;
  bool names_hosts = false;
  std::string signature_algorithm, signature_parameters, key_algorithm;

  Purposes extension_purposes, property_purposes, disabled_purposes, distrust_purposes;
  Purposes application_policies;
  bool has_unread_policies = false;
  std::optional<double> disabled_at, distrust_issued_after;
  bool has_name_constraint_property = false;
  std::wstring friendly_name;
  bool has_private_key = false;
  bool is_archived = false;

  bool damaged = false;
};

CertificateFacts Describe(PCCERT_CONTEXT certificate);

// The size of the public key, or 0 if it is unknown. It is separate from Describe, which it would
// make several times slower.
DWORD KeyBits(PCCERT_CONTEXT certificate);

// Empty where CryptoAPI cannot parse the bytes.
ScopedCertificate ParseCertificate(const Bytes& der);

std::wstring FormatName(const CERT_NAME_BLOB& name);

std::string Hex(const BYTE* data, size_t size);

}  // namespace win_ca_store
