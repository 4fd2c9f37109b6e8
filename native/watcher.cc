#include "watcher.h"

#include <string>
#include <utility>

namespace win_ca_store {
namespace {

// Watches the key and its subkeys. If it does not exist yet, this watches the nearest existing
// parent for its creation.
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

bool Watcher::TakeChange() {
  // Each reported change costs a full read of the stores, so this poll is slow.
  constexpr ULONGLONG kPollInterval = 30000;
  const bool is_due = !complete_ && GetTickCount64() - armed_at_ >= kPollInterval;
  const bool is_signalled = changed_ && WaitForSingleObject(changed_.get(), 0) != WAIT_TIMEOUT;
  if (!is_due && !is_signalled) return false;
  Arm();
  return true;
}

void Watcher::Arm() {
  const std::pair<HKEY, const wchar_t*> places[] = {
      {HKEY_CURRENT_USER, L"Software\\Microsoft\\SystemCertificates"},
      {HKEY_CURRENT_USER, L"Software\\Policies\\Microsoft\\SystemCertificates"},
      {HKEY_LOCAL_MACHINE, L"Software\\Microsoft\\SystemCertificates"},
      {HKEY_LOCAL_MACHINE, L"Software\\Policies\\Microsoft\\SystemCertificates"},
      {HKEY_LOCAL_MACHINE, L"Software\\Microsoft\\EnterpriseCertificates"},
  };
  keys_.clear();
  // A new event is needed, because closing a watched key signals the old one.
  changed_.reset(CreateEventW(nullptr, TRUE, FALSE, nullptr));
  armed_at_ = GetTickCount64();
  complete_ = true;
  for (const auto& [hive, path] : places) {
    keys_.push_back(changed_ ? WatchKey(hive, path, changed_.get()) : nullptr);
    if (!keys_.back()) complete_ = false;
  }
}

}  // namespace win_ca_store
