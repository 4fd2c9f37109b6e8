// Reads certificate stores, Microsoft's disallowed list, and stores that were saved as files.
#pragma once

#include <future>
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

// The disallowed list comes with the Disallowed store, and is otherwise left empty.
Reading ReadStores(const std::vector<StoreRequest>& requests);

// Reads groups of stores in their order, on a detached thread.
std::vector<std::shared_future<Reading>> ReadAhead(std::vector<std::vector<StoreRequest>> groups);

// The same reading, with only the certificates that have one of these subjects.
Reading WithSubjects(const Reading& reading, const std::vector<std::string>& subject_ids);

// The certificates of a PKCS #7 file (.p7b) or a serialized store (.sst).
StoreContents ReadContainer(Bytes file);

}  // namespace win_ca_store
