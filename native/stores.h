// Reads certificate stores, Microsoft's disallowed list, and stores that were saved as files.
#pragma once

#include <string>
#include <vector>

#include "certificate.h"

namespace win_ca_store {

struct StoreRequest {
  std::wstring name;
  DWORD location = 0;
  // One of Windows' own stores, which CertOpenSystemStoreW cannot create by mistake.
  bool standard = false;
};

struct StoreContents {
  std::vector<CertificateFacts> certificates;
  bool missing = false;
  DWORD error = ERROR_SUCCESS;
};

struct DisallowedList {
  std::vector<std::string> identifiers;
  DWORD error = ERROR_SUCCESS;
};

struct Reading {
  std::vector<StoreContents> stores;  // In the order of the requests.
  DisallowedList disallowed_list;
};

Reading ReadStores(const std::vector<StoreRequest>& requests);

// The certificates of a PKCS #7 file (.p7b) or a serialized store (.sst).
StoreContents ReadContainer(Bytes file);

}  // namespace win_ca_store
