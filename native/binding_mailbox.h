// Tells JavaScript that one of our threads is done, unless the environment is gone.
// A detached thread can outlive the worker that started it, and a thread-safe function must not be
// called after that. So this guards the function with a lock, and forgets it when the worker ends.
#pragma once

#include <napi.h>

#include <cstddef>
#include <memory>
#include <mutex>
#include <optional>

namespace win_ca_store {

class Mailbox {
 public:
  // `listener` is called with an id. It does not keep the event loop alive.
  static std::shared_ptr<Mailbox> Open(Napi::Function listener);

  // Sets whether it keeps the event loop alive. Call it on the JavaScript thread.
  void KeepAlive(Napi::Env env, bool keep);

  // May be called on any thread.
  void Post(double id);

 private:
  static void Deliver(Napi::Env env, Napi::Function listener, std::nullptr_t*, double* data);
  using Function = Napi::TypedThreadSafeFunction<std::nullptr_t, double, Deliver>;

  std::mutex mutex_;
  std::optional<Function> function_;
};

}  // namespace win_ca_store
