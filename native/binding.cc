// The functions that JavaScript calls. Each environment (main thread or worker) has its own Addon.
#include <napi.h>

#include <future>
#include <utility>

#include "binding_mailbox.h"
#include "binding_values.h"
#include "keys/provider.h"
#include "keys/provider_keys.h"
#include "thread.h"
#include "watcher.h"

namespace win_ca_store {
namespace {

// Raised with each change to what lib/store/windows/addon.ts declares.
constexpr double kInterfaceVersion = 9;

// Node unloads an addon with the last worker that used it, though a detached thread may still run.
void PinModule() {
  static const wchar_t address_in_module = 0;
  HMODULE pinned = nullptr;
  GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_PIN | GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS,
                     &address_in_module, &pinned);
}

class Addon : public Napi::Addon<Addon> {
 public:
  Addon(Napi::Env env, Napi::Object exports) {
    PinModule();
    // The first call registers our hook for OpenSSL's shutdown, which must precede any thread.
    RuntimeExportsOpenSsl();
    // A dummy call: the delay loader of MinGW-w64 10 with binutils 2.40 can clobber the
    // floating-point argument of a function's first call.
    Napi::Number::New(env, 0);
    DefineAddon(exports, {
                             InstanceValue("version", Napi::Number::New(env, kInterfaceVersion)),
                             InstanceMethod("listen", &Addon::Listen),
                             InstanceMethod("keepAlive", &Addon::KeepAlive),
                             InstanceMethod("hasOpenSsl", &Addon::HasOpenSsl),
                             InstanceMethod("read", &Addon::Read),
                             InstanceMethod("beginRead", &Addon::BeginRead),
                             InstanceMethod("readContainer", &Addon::ReadContainerFile),
                             InstanceMethod("describe", &Addon::DescribeCertificate),
                             InstanceMethod("names", &Addon::Names),
                             InstanceMethod("beginBuildChain", &Addon::BeginBuildChain),
                             InstanceMethod("beginFindPath", &Addon::BeginFindPath),
                             InstanceMethod("resetChainEngine", &Addon::ResetChainEngine),
                             InstanceMethod("watch", &Addon::Watch),
                             InstanceMethod("loadKeyProvider", &Addon::LoadKeyProvider),
                             InstanceMethod("beginOpenKey", &Addon::BeginOpenKey),
                             InstanceMethod("allowPss", &Addon::AllowPss),
                         });
  }

 private:
  void Listen(const Napi::CallbackInfo& info) {
    mailbox_ = Mailbox::Open(info[0].As<Napi::Function>());
  }

  void KeepAlive(const Napi::CallbackInfo& info) {
    OpenMailbox(info.Env())->KeepAlive(info.Env(), info[0].As<Napi::Boolean>().Value());
  }

  Napi::Value HasOpenSsl(const Napi::CallbackInfo& info) {
    return Napi::Boolean::New(info.Env(), RuntimeExportsOpenSsl());
  }

  Napi::Value Read(const Napi::CallbackInfo& info) {
    return ToValue(info.Env(), ReadStores(ToStoreRequests(info[0])));
  }

  Napi::Value BeginRead(const Napi::CallbackInfo& info) {
    return Begin(info[0], [requests = ToStoreRequests(info[1])] { return ReadStores(requests); });
  }

  Napi::Value ReadContainerFile(const Napi::CallbackInfo& info) {
    return ToValue(info.Env(), ReadContainer(ToBytes(info[0])));
  }

  Napi::Value DescribeCertificate(const Napi::CallbackInfo& info) {
    const ScopedCertificate certificate = ParseCertificate(ToBytes(info[0]));
    return certificate ? ToValue(info.Env(), Describe(certificate.get())) : info.Env().Undefined();
  }

  Napi::Value Names(const Napi::CallbackInfo& info) {
    const ScopedCertificate certificate = ParseCertificate(ToBytes(info[0]));
    if (!certificate) return info.Env().Undefined();
    Napi::Object names = Napi::Object::New(info.Env());
    names.Set("subject", ToValue(info.Env(), FormatName(certificate->pCertInfo->Subject)));
    names.Set("issuer", ToValue(info.Env(), FormatName(certificate->pCertInfo->Issuer)));
    return names;
  }

  Napi::Value BeginBuildChain(const Napi::CallbackInfo& info) {
    return Begin(info[0], [engine = engine_, request = ToChainRequest(info[1])] {
      return engine->Build(request);
    });
  }

  Napi::Value BeginFindPath(const Napi::CallbackInfo& info) {
    return Begin(info[0], [request = ToPathRequest(info[1])] { return FindPath(request); });
  }

  Napi::Value LoadKeyProvider(const Napi::CallbackInfo& info) {
    return Napi::Boolean::New(info.Env(), LoadProvider());
  }

  static ReferencedKey& KeyFor(Napi::Env env, const KeyRequest& request) {
    if (!LoadProvider()) throw Napi::Error::New(env, "The key provider is not loaded");
    return RegisterKey(request.location, request.certificate);
  }

  void AllowPss(const Napi::CallbackInfo& info) {
    KeyFor(info.Env(), ToKeyRequest(info[0]))
        .store_key.AllowPss(info[1].As<Napi::Boolean>().Value());
  }

  // The key belongs to the process and is never freed, so the thread may outlive this environment.
  Napi::Value BeginOpenKey(const Napi::CallbackInfo& info) {
    const KeyRequest request = ToKeyRequest(info[1]);
    ReferencedKey* const key = &KeyFor(info.Env(), request);
    return Begin(info[0], [key, hash = request.hash] {
      return OpenedKey{key->Reference(), key->store_key.OpenAndTry(hash)};
    });
  }

  void ResetChainEngine(const Napi::CallbackInfo&) { engine_ = std::make_shared<ChainEngine>(); }

  Napi::Value Watch(const Napi::CallbackInfo& info) {
    const auto watcher = std::make_shared<Watcher>();
    const auto has_changed = [watcher](const Napi::CallbackInfo& call) {
      return Napi::Boolean::New(call.Env(), watcher->TakeChange());
    };
    const auto is_complete = [watcher](const Napi::CallbackInfo& call) {
      return Napi::Boolean::New(call.Env(), watcher->IsComplete());
    };
    Napi::Object watch = Napi::Object::New(info.Env());
    watch.Set("hasChanged", Napi::Function::New(info.Env(), has_changed));
    watch.Set("isComplete", Napi::Function::New(info.Env(), is_complete));
    return watch;
  }

  // Starts `work`, and returns a function that takes its result or throws its exception. That
  // function blocks if it is called before the listener has heard that the work is done.
  //
  // The work gets a detached thread of its own. CryptoAPI cannot be cancelled, and a call that
  // hangs must neither occupy libuv's pool nor delay exit. lib/trust/verifiers.ts bounds their
  // number.
  template <typename Work>
  Napi::Value Begin(Napi::Value id_value, Work work) {
    using Result = decltype(work());
    const auto task = std::make_shared<std::packaged_task<Result()>>(std::move(work));
    const auto result = std::make_shared<std::future<Result>>(task->get_future());
    const double id = id_value.As<Napi::Number>();
    StartDetached([mailbox = OpenMailbox(id_value.Env()), id, task] {
      (*task)();
      mailbox->Post(id);
    });
    return Napi::Function::New(id_value.Env(), [result](const Napi::CallbackInfo& call) {
      if (!result->valid()) throw Napi::Error::New(call.Env(), "The result has been taken");
      return ToValue(call.Env(), result->get());
    });
  }

  std::shared_ptr<Mailbox> OpenMailbox(Napi::Env env) const {
    if (!mailbox_) throw Napi::Error::New(env, "Call listen() first");
    return mailbox_;
  }

  std::shared_ptr<Mailbox> mailbox_;
  std::shared_ptr<ChainEngine> engine_ = std::make_shared<ChainEngine>();
};

}  // namespace
}  // namespace win_ca_store

using WinCaStoreAddon = win_ca_store::Addon;
NODE_API_ADDON(WinCaStoreAddon)
