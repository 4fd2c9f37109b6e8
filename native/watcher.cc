#include "watcher.h"

#include <stdexcept>
#include <string>
#include <utility>

namespace win_ca_store {
namespace {

// One import is many writes. They are reported together, at most this often.
constexpr DWORD kSettleMilliseconds = 100;
constexpr DWORD kPollMilliseconds = 1000;

ScopedEvent NewEvent() { return ScopedEvent(CreateEventW(nullptr, TRUE, FALSE, nullptr)); }

// Watches the key and all below it or, until it exists, the nearest key above it.
ScopedKey WatchKey(HKEY hive, std::wstring path, HANDLE event) {
  for (BOOL is_target = TRUE;; is_target = FALSE) {
    HKEY opened = nullptr;
    const LSTATUS status = RegOpenKeyExW(hive, path.c_str(), 0, KEY_NOTIFY, &opened);
    if (status == ERROR_SUCCESS) {
      ScopedKey key(opened);
      const DWORD filter = REG_NOTIFY_CHANGE_NAME | (is_target ? REG_NOTIFY_CHANGE_LAST_SET : 0);
      if (RegNotifyChangeKeyValue(opened, is_target, filter, event, TRUE) != ERROR_SUCCESS) break;
      return key;
    }
    const size_t separator = path.rfind(L'\\');
    if (status != ERROR_FILE_NOT_FOUND || separator == std::wstring::npos) break;
    path.resize(separator);
  }
  return nullptr;
}

}  // namespace

Watcher::Watcher(std::function<void()> on_change)
    : on_change_(std::move(on_change)), stop_(NewEvent()) {
  if (!stop_) throw std::runtime_error("CreateEventW failed");
  thread_ = std::thread(&Watcher::Run, this, Arm());
}

Watcher::~Watcher() {
  SetEvent(stop_.get());
  thread_.join();
}

Watcher::Watch Watcher::Arm() {
  const std::pair<HKEY, const wchar_t*> places[] = {
      {HKEY_CURRENT_USER, L"Software\\Microsoft\\SystemCertificates"},
      {HKEY_CURRENT_USER, L"Software\\Policies\\Microsoft\\SystemCertificates"},
      {HKEY_LOCAL_MACHINE, L"Software\\Microsoft\\SystemCertificates"},
      {HKEY_LOCAL_MACHINE, L"Software\\Policies\\Microsoft\\SystemCertificates"},
      {HKEY_LOCAL_MACHINE, L"Software\\Microsoft\\EnterpriseCertificates"},
  };
  Watch watch;
  watch.changed = NewEvent();
  for (const auto& [hive, path] : places) {
    watch.keys.push_back(watch.changed ? WatchKey(hive, path, watch.changed.get()) : nullptr);
    if (!watch.keys.back()) watch.complete = false;
  }
  return watch;
}

void Watcher::Run(Watch watch) {
  for (;;) {
    // Where a key cannot be watched, polling keeps changes from going unseen.
    const HANDLE events[] = {stop_.get(), watch.changed.get()};
    WaitForMultipleObjects(watch.changed ? 2 : 1, events, FALSE,
                           watch.complete ? INFINITE : kPollMilliseconds);
    if (WaitForSingleObject(stop_.get(), kSettleMilliseconds) != WAIT_TIMEOUT) return;
    // A new event each time: closing a watched key signals the old one.
    watch = Arm();
    on_change_();
  }
}

}  // namespace win_ca_store
