#include "stores.h"

#include <algorithm>
#include <cstring>

namespace win_ca_store {
namespace {

bool IsDisallowed(const StoreRequest& request) { return request.name == L"Disallowed"; }

// After an enumeration has returned null, this tells its normal end from a failure.
DWORD EnumerationError() {
  const DWORD end = LastFailure();
  const bool is_complete =
      end == static_cast<DWORD>(CRYPT_E_NOT_FOUND) || end == ERROR_NO_MORE_FILES;
  return is_complete ? ERROR_SUCCESS : end;
}

void AppendIdentifiers(const CTL_CONTEXT& list, std::vector<std::string>& identifiers) {
  for (DWORD i = 0; i < list.pCtlInfo->cCTLEntry; ++i) {
    const CRYPT_DATA_BLOB& identifier = list.pCtlInfo->rgCTLEntry[i].SubjectIdentifier;
    identifiers.push_back(Hex(identifier.pbData, identifier.cbData));
  }
}

void EnumerateTrustLists(HCERTSTORE store, StoreContents& contents) {
  ScopedTrustList list;
  for (;;) {
    list.reset(CertEnumCTLsInStore(store, list.release()));
    if (!list) break;
    AppendIdentifiers(*list, contents.trust_list_hashes);
  }
  if (const DWORD error = EnumerationError()) contents.error = error;
}

StoreContents Enumerate(HCERTSTORE store) {
  StoreContents contents;
  ScopedCertificate certificate;
  for (;;) {
    // The call frees the context that it is given.
    certificate.reset(CertEnumCertificatesInStore(store, certificate.release()));
    if (!certificate) break;
    contents.certificates.push_back(Describe(certificate.get()));
  }
  contents.error = EnumerationError();
  return contents;
}

ScopedStore Open(const StoreRequest& request) {
  DWORD flags = request.location | CERT_STORE_READONLY_FLAG;
  if (request.with_archived) flags |= CERT_STORE_ENUM_ARCHIVED_FLAG;
  if (request.standard && request.location == CERT_SYSTEM_STORE_CURRENT_USER) {
    // This call asks for write access, which service accounts lack. They get the read-only one
    // below.
    if (ScopedStore store{CertOpenSystemStoreW(0, request.name.c_str())}) return store;
  } else {
    flags |= CERT_STORE_OPEN_EXISTING_FLAG;
  }
  SetLastError(ERROR_SUCCESS);
  return ScopedStore(CertOpenStore(CERT_STORE_PROV_SYSTEM_W, 0, 0, flags, request.name.c_str()));
}

StoreContents ReadStore(const StoreRequest& request) {
  if (const ScopedStore store = Open(request)) {
    StoreContents contents = Enumerate(store.get());
    if (IsDisallowed(request)) EnumerateTrustLists(store.get(), contents);
    return contents;
  }
  const DWORD error = GetLastError();
  StoreContents contents;
  // Wine 8 and 10 set no error for a location that they lack.
  contents.missing = error == ERROR_FILE_NOT_FOUND || error == ERROR_SUCCESS;
  if (!contents.missing) contents.error = error;
  return contents;
}

LSTATUS ReadEncodedDisallowedList(Bytes& encoded) {
  for (;;) {
    DWORD size = SizeOf(encoded);
    const LSTATUS status = RegGetValueW(
        HKEY_LOCAL_MACHINE, L"SOFTWARE\\Microsoft\\SystemCertificates\\AuthRoot\\AutoUpdate",
        L"DisallowedCertEncodedCtl", RRF_RT_REG_BINARY, nullptr, encoded.data(), &size);
    encoded.resize(size);
    if (status != ERROR_MORE_DATA) return status;
  }
}

DisallowedList ReadDisallowedList() {
  DisallowedList result;
  Bytes encoded(16 * 1024);
  const LSTATUS status = ReadEncodedDisallowedList(encoded);
  if (status == ERROR_FILE_NOT_FOUND) return result;
  if (status != ERROR_SUCCESS) {
    result.read_error = static_cast<DWORD>(status);
    return result;
  }
  if (encoded.empty()) return result;

  const ScopedTrustList list(CertCreateCTLContext(kEncoding, encoded.data(), SizeOf(encoded)));
  if (list) {
    AppendIdentifiers(*list, result.identifiers);
  } else {
    result.decode_error = LastFailure();
  }
  return result;
}

StoreContents Failure() {
  StoreContents contents;
  contents.error = LastFailure();
  return contents;
}

// Reads an .sst file one element at a time, so that a damaged element does not lose the others.
// Given the whole file, Wine 8 would also attach each certificate's properties to the one before
// it.
StoreContents ReadSerializedStore(const Bytes& file) {
  struct Header {
    DWORD id, encoding, size;
  };
  constexpr size_t kSignatureSize = 8;
  constexpr DWORD kEnd = 0, kCertificate = 32, kRevocationList = 33, kTrustList = 34;
  const ScopedStore store(CertOpenStore(CERT_STORE_PROV_MEMORY, 0, 0, 0, nullptr));
  if (!store) return Failure();

  bool damaged = false;
  size_t element = kSignatureSize;
  for (size_t at = element; at + sizeof(Header) <= file.size();) {
    Header header;
    std::memcpy(&header, file.data() + at, sizeof header);
    at += sizeof header;
    if (header.id == kEnd && header.size == 0 && at == element + sizeof header) element = at;
    if (header.id == kEnd || header.size > file.size() - at) break;
    at += header.size;
    if (header.id == kCertificate) {
      damaged |= !CertAddSerializedElementToStore(
          store.get(), file.data() + element, static_cast<DWORD>(at - element),
          CERT_STORE_ADD_ALWAYS, 0, CERT_STORE_CERTIFICATE_CONTEXT_FLAG, nullptr, nullptr);
    }
    // The other records are properties of what follows them.
    if (header.id == kCertificate || header.id == kRevocationList || header.id == kTrustList)
      element = at;
  }
  StoreContents contents = Enumerate(store.get());
  if (damaged || element != file.size()) contents.error = ERROR_INVALID_DATA;
  return contents;
}

}  // namespace

StoreReadResult ReadStores(const std::vector<StoreRequest>& requests) {
  StoreReadResult reading;
  for (const StoreRequest& request : requests) reading.stores.push_back(ReadStore(request));
  if (std::any_of(requests.begin(), requests.end(), IsDisallowed)) {
    reading.disallowed_list = ReadDisallowedList();
  }
  return reading;
}

StoreContents ReadContainer(Bytes file) {
  constexpr BYTE kDerSequence = 0x30;
  if (file.empty() || file[0] != kDerSequence) return ReadSerializedStore(file);
  CRYPT_DATA_BLOB blob{SizeOf(file), file.data()};
  const ScopedStore store(CertOpenStore(CERT_STORE_PROV_PKCS7, kEncoding, 0, 0, &blob));
  return store ? Enumerate(store.get()) : Failure();
}

}  // namespace win_ca_store
