// Resolves Node-API in the running executable, which is not named node.exe in Electron or in a
// single executable. node-gyp adds such a delay-load hook for MSVC, but not for MinGW.
#ifdef __MINGW32__

#include <windows.h>

#include <delayimp.h>

namespace {

FARPROC WINAPI UseRunningExecutable(unsigned event, PDelayLoadInfo info) {
  if (event != dliNotePreLoadLibrary || lstrcmpiA(info->szDll, "node.exe") != 0) return nullptr;
  const HMODULE shared_node = GetModuleHandleW(L"libnode.dll");
  return reinterpret_cast<FARPROC>(shared_node ? shared_node : GetModuleHandleW(nullptr));
}

}  // namespace

PfnDliHook __pfnDliNotifyHook2 = UseRunningExecutable;

#endif
