#include "binding_mailbox.h"

#include <utility>

namespace win_ca_store {

std::shared_ptr<Mailbox> Mailbox::Open(Napi::Function listener) {
  Napi::Env env = listener.Env();
  auto mailbox = std::make_shared<Mailbox>();
  mailbox->function_ = Function::New(env, listener, "win-ca-store", 0, 1);
  mailbox->function_->Unref(env);
  // Clean-up hooks run newest first, so this one runs before Node frees the function.
  env.AddCleanupHook([mailbox] {
    const std::lock_guard<std::mutex> lock(mailbox->mutex_);
    mailbox->function_.reset();
  });
  return mailbox;
}

void Mailbox::KeepAlive(Napi::Env env, bool keep) {
  if (!function_) return;
  if (keep) {
    function_->Ref(env);
  } else {
    function_->Unref(env);
  }
}

void Mailbox::Post(double id, Message message) {
  auto result = std::make_unique<Result>(Result{id, std::move(message)});
  const std::lock_guard<std::mutex> lock(mutex_);
  if (function_ && function_->NonBlockingCall(result.get()) == napi_ok) result.release();
}

void Mailbox::Deliver(Napi::Env env, Napi::Function listener, std::nullptr_t*, Result* data) {
  const std::unique_ptr<Result> result(data);
  // When the environment ends, Node calls this without one, so that waiting results can be freed.
  if (!env) return;
  try {
    listener.Call({Napi::Number::New(env, result->id), result->message(env)});
  } catch (const std::exception&) {
    // A worker that is being terminated can run no more JavaScript.
  }
}

}  // namespace win_ca_store
