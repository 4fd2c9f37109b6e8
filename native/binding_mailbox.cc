#include "binding_mailbox.h"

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

void Mailbox::Post(double id) {
  auto data = std::make_unique<double>(id);
  const std::lock_guard<std::mutex> lock(mutex_);
  if (function_ && function_->NonBlockingCall(data.get()) == napi_ok) data.release();
}

void Mailbox::Deliver(Napi::Env env, Napi::Function listener, std::nullptr_t*, double* data) {
  const std::unique_ptr<double> id(data);
  // When the environment ends, Node calls this without one, so that waiting ids can be freed.
  if (!env) return;
  try {
    listener.Call({Napi::Number::New(env, *id)});
  } catch (const std::exception&) {
    // A worker that is being terminated can run no more JavaScript.
  }
}

}  // namespace win_ca_store
