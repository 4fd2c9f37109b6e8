// What the tests need from Win32 under Wine and Node cannot give them.
//   keep-roots COMMAND...   runs the command while Wine leaves the machine's Root store alone
//   handles PID             prints how many handles the process has
//   ctrl-c FILE COMMAND...  runs the command, and presses Ctrl-C once FILE exists
#include <windows.h>

#include <winternl.h>

#include <cstdio>
#include <string>
#include <vector>

namespace {

// The command line after its first words, with its quoting as it came.
std::wstring CommandAfter(int words) {
  const wchar_t* rest = GetCommandLineW();
  for (; words > 0; --words) {
    for (bool quoted = false; *rest && (quoted || *rest != L' '); ++rest) quoted ^= *rest == L'"';
    while (*rest == L' ') ++rest;
  }
  return rest;
}

HANDLE Start(std::wstring command) {
  STARTUPINFOW startup{};
  startup.cb = sizeof startup;
  PROCESS_INFORMATION process{};
  if (!CreateProcessW(nullptr, command.data(), nullptr, nullptr, TRUE, 0, nullptr, nullptr,
                      &startup, &process)) {
    std::fprintf(stderr, "Cannot start %ls: error %lu\n", command.c_str(), GetLastError());
    ExitProcess(1);
  }
  return process.hProcess;
}

int Wait(HANDLE process) {
  DWORD code = 1;
  WaitForSingleObject(process, INFINITE);
  GetExitCodeProcess(process, &code);
  // Unix keeps only the low byte, which can be 0 for a crash.
  return code > 255 ? 255 : static_cast<int>(code);
}

// Unless this semaphore exists, Wine 8 and 10 copy the host's roots into the machine's Root store,
// and Wine 10 deletes every other root there.
int KeepRoots() {
  CreateSemaphoreA(nullptr, 1, 1, "crypt32_root_semaphore");
  return Wait(Start(CommandAfter(2)));
}

// GetProcessHandleCount is a stub in Wine 8 and 10, and always gives 0.
int PrintHandleCount(ULONG process) {
  std::vector<BYTE> buffer(16 << 20);
  if (NtQuerySystemInformation(SystemHandleInformation, buffer.data(),
                               static_cast<ULONG>(buffer.size()), nullptr) != 0) {
    return 1;
  }
  const auto* table = reinterpret_cast<const SYSTEM_HANDLE_INFORMATION*>(buffer.data());
  const SYSTEM_HANDLE_ENTRY* handles = table->Handle;
  int count = 0;
  for (ULONG i = 0; i < table->Count; ++i) count += handles[i].OwnerPid == process;
  std::printf("%d\n", count);
  return 0;
}

BOOL WINAPI SurviveCtrlC(DWORD) { return TRUE; }

// In a console of its own, so that the test runner is not interrupted too.
int PressCtrlC(const wchar_t* ready_file) {
  FreeConsole();
  AllocConsole();
  SetConsoleCtrlHandler(nullptr, FALSE);
  SetConsoleCtrlHandler(SurviveCtrlC, TRUE);
  const HANDLE process = Start(CommandAfter(3));
  while (GetFileAttributesW(ready_file) == INVALID_FILE_ATTRIBUTES) {
    if (WaitForSingleObject(process, 50) != WAIT_TIMEOUT) return Wait(process);
  }
  GenerateConsoleCtrlEvent(CTRL_C_EVENT, 0);
  return Wait(process);
}

}  // namespace

int wmain(int count, wchar_t** arguments) {
  const std::wstring action = count > 2 ? arguments[1] : L"";
  if (action == L"keep-roots") return KeepRoots();
  if (action == L"handles") return PrintHandleCount(std::stoul(arguments[2]));
  if (action == L"ctrl-c") return PressCtrlC(arguments[2]);
  return 2;
}
