// For tests under Wine only. It gives the real addon, through its import table, the faults that
// WIN_CA_STORE_TEST_STORE_FAULT names. The calls that it lets through go to the real functions.
#include <windows.h>

#include <wincrypt.h>

#include <string>

#include "import-table.h"

namespace {

std::wstring Variable(const wchar_t* name) {
  wchar_t value[1024];
  return std::wstring(value, GetEnvironmentVariableW(name, value, 1024));
}

LSTATUS WINAPI RefuseToWatch(HKEY, BOOL, DWORD, HANDLE, BOOL) { return ERROR_ACCESS_DENIED; }

// The addon's clock runs ten times as fast, so that a test can wait for its slow poll.
ULONGLONG WINAPI FastTickCount() { return GetTickCount64() * 10; }

// The stores open only once the file that WIN_CA_STORE_TEST_STORE_GATE names exists.
HCERTSTORE WINAPI OpenAfterGate(HCRYPTPROV_LEGACY provider, LPCWSTR name) {
  const std::wstring gate = Variable(L"WIN_CA_STORE_TEST_STORE_GATE");
  while (GetFileAttributesW(gate.c_str()) == INVALID_FILE_ATTRIBUTES) Sleep(20);
  return CertOpenSystemStoreW(provider, name);
}

bool InjectFault(const std::wstring& fault) {
  const wchar_t* const addon = L"win-ca-store.node";
  if (fault == L"slow-read") {
    return RedirectImport(addon, L"crypt32.dll", "CertOpenSystemStoreW", OpenAfterGate);
  }
  return fault == L"unwatchable" &&
         RedirectImport(addon, L"advapi32.dll", "RegNotifyChangeKeyValue", RefuseToWatch) &&
         RedirectImport(addon, L"kernel32.dll", "GetTickCount64", FastTickCount);
}

}  // namespace

// Node's entry point. It calls nothing of Node's, so it needs no header or import library.
extern "C" __declspec(dllexport) void* napi_register_module_v1(void*, void* exports) {
  // A test must not go on without its fault.
  if (!InjectFault(Variable(L"WIN_CA_STORE_TEST_STORE_FAULT"))) ExitProcess(85);
  return exports;
}
