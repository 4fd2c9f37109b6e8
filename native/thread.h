// Starts a detached thread.
#pragma once

#include <windows.h>

#include <process.h>

#include <memory>
#include <stdexcept>
#include <utility>

namespace win_ca_store {

// This does not use std::thread, because that of MinGW-w64 10.0 with GCC 12.2 sometimes never runs
// a detached thread that is started soon after another.
template <typename Work>
void StartDetached(Work work) {
  struct Entry {
    static unsigned __stdcall Run(void* data) {
      const std::unique_ptr<Work> own(static_cast<Work*>(data));
      (*own)();
      return 0;
    }
  };
  // This is Windows' usual stack size. With node.exe's 8 MB for each thread, many verifications at
  // once would use up the address space of a 32-bit process.
  constexpr unsigned kStackSize = 1 << 20;
  auto handed_over = std::make_unique<Work>(std::move(work));
  const uintptr_t thread = _beginthreadex(nullptr, kStackSize, Entry::Run, handed_over.get(),
                                          STACK_SIZE_PARAM_IS_A_RESERVATION, nullptr);
  if (!thread) throw std::runtime_error("A thread cannot be started");
  handed_over.release();
  CloseHandle(reinterpret_cast<HANDLE>(thread));
}

}  // namespace win_ca_store
