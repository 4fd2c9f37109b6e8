// Reads certificate stores, Microsoft's disallowed list, and stores that were saved as files.
#pragma once

#include <string>
#include <vector>

#include "certificate.h"

namespace win_ca_store {

struct StoreRequest {
  std::wstring name;
  DWORD location = 0;
  // CertOpenSystemStoreW creates a store that is missing, so it is used only for the standard ones.
  bool standard = false;
  // Windows hides archived certificates unless it is asked for them. Not for the standard stores.
  bool with_archived = false;
};

struct StoreContents {
  std::vector<CertificateFacts> certificates;
  // The entries of the certificate trust lists (CTLs) that the store holds.
  std::vector<std::string> trust_list_hashes;
  bool missing = false;
  DWORD error = ERROR_SUCCESS;
};

struct DisallowedList {
  std::vector<std::string> identifiers;
  DWORD read_error = ERROR_SUCCESS;
  DWORD decode_error = ERROR_SUCCESS;
};

struct StoreReadResult {
  std::vector<StoreContents> stores;  // In the order of the requests.
  DisallowedList disallowed_list;
};

// Microsoft's disallowed list is read only if the Disallowed store is among the requests.
StoreReadResult ReadStores(const std::vector<StoreRequest>& requests);

// The certificates of a PKCS #7 file (.p7b) or a serialized store (.sst).
StoreContents ReadContainer(Bytes file);

}  // namespace win_ca_store
