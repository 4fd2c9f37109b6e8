// Reports changes to the registry keys that hold the stores.
#pragma once

#include <functional>
#include <thread>
#include <vector>

#include "handles.h"

namespace win_ca_store {

class Watcher {
 public:
  // Is armed when it returns. Calls `on_change` on its own thread, after arming again.
  explicit Watcher(std::function<void()> on_change);
  ~Watcher();
  Watcher(const Watcher&) = delete;
  Watcher& operator=(const Watcher&) = delete;

 private:
  struct Watch {
    ScopedEvent changed;
    std::vector<ScopedKey> keys;
    bool complete = true;
  };

  static Watch Arm();
  void Run(Watch watch);

  std::function<void()> on_change_;
  ScopedEvent stop_;
  std::thread thread_;
};

}  // namespace win_ca_store
