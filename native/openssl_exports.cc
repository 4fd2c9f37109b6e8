#include "openssl_exports.h"

namespace win_ca_store {
namespace {

// Node's code is in the executable, unless Node was built as a shared library.
HMODULE NodeModule() {
  const HMODULE shared_node = GetModuleHandleW(L"libnode.dll");
  return shared_node ? shared_node : GetModuleHandleW(nullptr);
}

// The DLLs in a module's import table. Windows loaded them with the module, and they stay as long.
std::vector<HMODULE> LinkedLibraries(HMODULE module) {
  const BYTE* const base = reinterpret_cast<const BYTE*>(module);
  const auto* dos_header = reinterpret_cast<const IMAGE_DOS_HEADER*>(base);
  const auto* headers = reinterpret_cast<const IMAGE_NT_HEADERS*>(base + dos_header->e_lfanew);
  const DWORD table =
      headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IMPORT].VirtualAddress;
  std::vector<HMODULE> libraries;
  if (table == 0) return libraries;
  for (const auto* entry = reinterpret_cast<const IMAGE_IMPORT_DESCRIPTOR*>(base + table);
       entry->Name != 0; ++entry) {
    const HMODULE library = GetModuleHandleA(reinterpret_cast<const char*>(base + entry->Name));
    if (library) libraries.push_back(library);
  }
  return libraries;
}

}  // namespace

FARPROC FindOpenSslFunction(const char* name) {
  const HMODULE node = NodeModule();
  if (const FARPROC found = GetProcAddress(node, name)) return found;
  // Some builds, such as MSYS2's, link OpenSSL as DLLs. Only what Node links counts: another addon
  // may have loaded an OpenSSL of its own, with another version and configuration.
  for (const HMODULE library : LinkedLibraries(node)) {
    if (const FARPROC found = GetProcAddress(library, name)) return found;
  }
  return nullptr;
}

}  // namespace win_ca_store
