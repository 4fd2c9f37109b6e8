// For tests under Wine only. Wine 8 drops a store entry that has one of Microsoft's distrust
// properties, and does not keep "archived". So retired.js packs them into the description, and this
// addon answers the real one's requests from there, through its import table. All of the real
// addon's C++ runs unchanged.
#include <windows.h>

#include <wincrypt.h>

#include <cstring>
#include <utility>

#include "import-table.h"

namespace {

BOOL Fail(DWORD error) {
  SetLastError(error);
  return FALSE;
}

// The description is a run of records: id, length and value.
BOOL WINAPI GetPackedProperty(PCCERT_CONTEXT certificate, DWORD id, void* data, DWORD* size) {
  if (id != 19 && id != 84 && id != 104 && id != 122 && id != 126 && id != 127) {
    return CertGetCertificateContextProperty(certificate, id, data, size);
  }
  BYTE packed[4096];
  DWORD end = sizeof packed;
  if (!CertGetCertificateContextProperty(certificate, CERT_DESCRIPTION_PROP_ID, packed, &end)) {
    return FALSE;
  }
  struct {
    DWORD id, length;
  } record;
  for (DWORD at = 0; at + sizeof record <= end; at += sizeof record + record.length) {
    std::memcpy(&record, packed + at, sizeof record);
    if (record.id != id) continue;
    const DWORD room = std::exchange(*size, record.length);
    if (!data) return TRUE;
    if (room < record.length) return Fail(ERROR_MORE_DATA);
    std::memcpy(data, packed + at + sizeof record, record.length);
    return TRUE;
  }
  return Fail(CRYPT_E_NOT_FOUND);
}

}  // namespace

// Node's entry point. It calls nothing of Node's, so it needs no header or import library.
extern "C" __declspec(dllexport) void* napi_register_module_v1(void*, void* exports) {
  // A test must not go on without its properties.
  if (!RedirectImport(L"win-ca-store.node", L"crypt32.dll", "CertGetCertificateContextProperty",
                      GetPackedProperty)) {
    ExitProcess(84);
  }
  return exports;
}
