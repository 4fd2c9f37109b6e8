// Notices changes to the registry keys that hold the stores. JavaScript polls it, so it needs no
// thread. CertControlStore is not used, because its notification never fires under Wine 8.
#pragma once

#include <vector>

#include "handles.h"

namespace win_ca_store {

class Watcher {
 public:
  Watcher() { Arm(); }

  // Whether a key has changed since the last call. It renews the watch before it returns true, so
  // that a change during the caller's next read is not missed.
  bool TakeChange();

  // False if some key could not be watched. TakeChange() then also returns true every 30 seconds.
  bool IsComplete() const { return complete_; }

 private:
  void Arm();

  ScopedEvent changed_;
  std::vector<ScopedKey> keys_;
  ULONGLONG armed_at_ = 0;
  bool complete_ = false;
};

}  // namespace win_ca_store
