// Notices changes to the registry keys that hold the stores. It needs no thread: it is asked.
#pragma once

#include <vector>

#include "handles.h"

namespace win_ca_store {

class Watcher {
 public:
  Watcher() { Arm(); }

  // Whether a key has changed since the last call. It is armed again by the time that it says so.
  bool TakeChange();

 private:
  void Arm();

  ScopedEvent changed_;
  std::vector<ScopedKey> keys_;
  ULONGLONG armed_at_ = 0;
  bool complete_ = false;
};

}  // namespace win_ca_store
