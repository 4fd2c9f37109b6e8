// For the tests' addons under Wine: replaces one function that a module imports.
#pragma once

#include <windows.h>

// False if `importer` is not loaded, or does not import that function of `library`.
template <typename Function>
bool RedirectImport(const wchar_t* importer, const wchar_t* library, const char* name,
                    Function* replacement) {
  auto* module = reinterpret_cast<BYTE*>(GetModuleHandleW(importer));
  if (!module) return false;
  const auto* headers = reinterpret_cast<IMAGE_NT_HEADERS*>(
      module + reinterpret_cast<IMAGE_DOS_HEADER*>(module)->e_lfanew);
  const IMAGE_DATA_DIRECTORY& table =
      headers->OptionalHeader.DataDirectory[IMAGE_DIRECTORY_ENTRY_IAT];
  const FARPROC original = GetProcAddress(GetModuleHandleW(library), name);
  auto* slots = reinterpret_cast<void**>(module + table.VirtualAddress);
  for (size_t i = 0; i < table.Size / sizeof *slots; ++i) {
    if (slots[i] != reinterpret_cast<void*>(original)) continue;
    DWORD protection = 0;
    if (!VirtualProtect(&slots[i], sizeof *slots, PAGE_READWRITE, &protection)) return false;
    slots[i] = reinterpret_cast<void*>(replacement);
    return true;
  }
  return false;
}
