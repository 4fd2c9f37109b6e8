#include "store_key.h"

#include <ncrypt.h>

#include <algorithm>
#include <iterator>
#include <vector>

namespace win_ca_store {
namespace {

// Enough for RSA with 16384 bits, the largest key that Windows supports.
constexpr DWORD kMaxSignatureSize = 2048;

[[noreturn]] void Fail(HRESULT error) { throw KeyFailure{static_cast<DWORD>(error)}; }

void Check(BOOL succeeded) {
  if (!succeeded) throw KeyFailure{LastFailure()};
}

// ncrypt.dll is loaded on first use, so that a program with no client certificate does not pay
// for it. It is never unloaded.
struct Cng {
  template <typename Function>
  Function* Find(const char* name) const {
    const FARPROC found = library ? GetProcAddress(library, name) : nullptr;
    return reinterpret_cast<Function*>(reinterpret_cast<void*>(found));
  }

  const HMODULE library = LoadLibraryExW(L"ncrypt.dll", nullptr, LOAD_LIBRARY_SEARCH_SYSTEM32);
  decltype(NCryptFreeObject)* const free = Find<decltype(NCryptFreeObject)>("NCryptFreeObject");
  decltype(NCryptSignHash)* const sign = Find<decltype(NCryptSignHash)>("NCryptSignHash");
  decltype(NCryptGetProperty)* const get_property =
      Find<decltype(NCryptGetProperty)>("NCryptGetProperty");
};

const Cng& LoadCng() {
  static const Cng cng;
  if (!cng.free || !cng.sign || !cng.get_property) Fail(NTE_PROVIDER_DLL_FAIL);
  return cng;
}

// Finds the store's own certificate context. One that is made from the DER would lack the property
// that says where the key is.
ScopedCertificate FindInMyStore(DWORD location, const Bytes& der) {
  const DWORD flags = location | CERT_STORE_READONLY_FLAG | CERT_STORE_OPEN_EXISTING_FLAG;
  const ScopedStore store(CertOpenStore(CERT_STORE_PROV_SYSTEM_W, 0, 0, flags, L"My"));
  Check(store != nullptr);
  ScopedCertificate certificate;
  for (;;) {
    // The call frees the context that it is given.
    certificate.reset(CertEnumCertificatesInStore(store.get(), certificate.release()));
    Check(certificate != nullptr);
    const BYTE* const encoded = certificate->pbCertEncoded;
    if (std::equal(der.begin(), der.end(), encoded, encoded + certificate->cbCertEncoded)) {
      return certificate;
    }
  }
}

class ScopedHash {
 public:
  ScopedHash(HCRYPTPROV provider, ALG_ID algorithm) {
    Check(CryptCreateHash(provider, algorithm, 0, 0, &hash_));
  }
  ScopedHash(const ScopedHash&) = delete;
  ScopedHash& operator=(const ScopedHash&) = delete;
  ~ScopedHash() { CryptDestroyHash(hash_); }

  HCRYPTHASH get() const { return hash_; }

 private:
  HCRYPTHASH hash_ = 0;
};

// Whether the user has cancelled a prompt, or the PIN was wrong or is blocked.
bool IsAnswerToPrompt(DWORD error) {
  constexpr DWORD kErrors[] = {
      ERROR_CANCELLED,
      0x800704C7,  // The same, as an HRESULT.
      0x80090031,  // NTE_AUTHENTICATION_IGNORED
      0x80090033,  // NTE_INCORRECT_PASSWORD
      0x80090036,  // NTE_USER_CANCELLED
      0x80100002,  // SCARD_E_CANCELLED
      0x8010002A,  // SCARD_E_INVALID_CHV
      0x8010006B,  // SCARD_W_WRONG_CHV
      0x8010006C,  // SCARD_W_CHV_BLOCKED
      0x8010006E,  // SCARD_W_CANCELLED_BY_USER
  };
  return std::find(std::begin(kErrors), std::end(kErrors), error) != std::end(kErrors);
}

enum class Prompt { kAllowed, kForbidden };

}  // namespace

// An open key, in either CNG or the older CryptoAPI.
class StoreKey::Handle {
 public:
  Handle(ScopedCertificate certificate, Prompt prompt) : certificate_(std::move(certificate)) {
    Check(prompt == Prompt::kAllowed ? AcquireWithPrompt() : Acquire(CRYPT_ACQUIRE_SILENT_FLAG));
    can_notice_deletion_ = AskForPermissions() == ERROR_SUCCESS;
  }

  Handle(const Handle&) = delete;
  Handle& operator=(const Handle&) = delete;

  ~Handle() {
    if (!must_free_) return;
    if (IsCng()) {
      cng_.free(key_);
    } else {
      CryptReleaseContext(key_, 0);
    }
  }

  Bytes Sign(Scheme scheme, HashToSign hash, Prompt prompt) {
    // CryptoAPI takes a pointer with no size, and would read past a shorter value.
    if (hash.value.size() != hash.algorithm->size) Fail(NTE_BAD_HASH);
    // Microsoft does not promise that a provider lets several threads use one handle.
    const std::lock_guard<std::mutex> lock(mutex_);
    if (HasBeenDeleted()) Fail(NTE_BAD_KEYSET);
    Bytes signature(kMaxSignatureSize);
    const DWORD size = IsCng() ? SignWithCng(scheme, hash, prompt, signature)
                               : SignWithCryptoApi(scheme, hash, signature);
    if (size == 0 || size > signature.size()) Fail(NTE_BAD_SIGNATURE);
    signature.resize(size);
    // The older API gives its signature in little-endian order.
    if (!IsCng()) std::reverse(signature.begin(), signature.end());
    return signature;
  }

  std::optional<Bytes> SignIfAble(Scheme scheme, const HashToSign& hash) {
    try {
      return Sign(scheme, hash, Prompt::kForbidden);
    } catch (const KeyFailure&) {
      return std::nullopt;
    }
  }

  bool IsCng() const { return key_spec_ == CERT_NCRYPT_KEY_SPEC; }

  // Filled before the handle is shared with other threads, and constant from then on.
  std::vector<const HashAlgorithm*> hash_algorithms;

 private:
  BOOL Acquire(DWORD flags, HWND* parent = nullptr) {
    // CNG can open most keys of the older API too, and only CNG can sign with PSS. Without
    // NO_HEALING, Windows might search for a lost key and write what it finds to the store.
    flags |= CRYPT_ACQUIRE_PREFER_NCRYPT_KEY_FLAG | CRYPT_ACQUIRE_COMPARE_KEY_FLAG |
             CRYPT_ACQUIRE_NO_HEALING;
    return CryptAcquireCertificatePrivateKey(certificate_.get(), flags, parent, &key_, &key_spec_,
                                             &must_free_);
  }

  // A prompt without a parent window can open behind the others, so it gets the console's. The call
  // fails if the key's provider takes no window, with an error of that provider's choice. So it is
  // made again without one, unless that would ask the user a second time.
  // https://learn.microsoft.com/windows/win32/api/wincrypt/nf-wincrypt-cryptacquirecertificateprivatekey
  BOOL AcquireWithPrompt() {
    // In Windows Terminal, the console's own window is hidden, and its owner is the visible one.
    HWND parent = GetAncestor(GetConsoleWindow(), GA_ROOTOWNER);
    if (!parent) return Acquire(0);
    if (Acquire(CRYPT_ACQUIRE_WINDOW_HANDLE_FLAG, &parent)) return TRUE;
    return !IsAnswerToPrompt(GetLastError()) && Acquire(0);
  }

  DWORD SignWithCng(Scheme scheme, HashToSign& hash, Prompt prompt, Bytes& signature) const {
    BCRYPT_PKCS1_PADDING_INFO pkcs1{hash.algorithm->cng_name};
    BCRYPT_PSS_PADDING_INFO pss{hash.algorithm->cng_name, hash.algorithm->size};
    void* padding = nullptr;
    DWORD flags = prompt == Prompt::kAllowed ? 0 : NCRYPT_SILENT_FLAG;
    if (scheme == Scheme::kPkcs1) {
      padding = &pkcs1;
      flags |= BCRYPT_PAD_PKCS1;
    } else if (scheme == Scheme::kPss) {
      padding = &pss;
      flags |= BCRYPT_PAD_PSS;
    }
    // Some providers insist on a buffer of exactly the signature's size, so it is asked for first.
    DWORD size = 0;
    const auto call = [&](BYTE* output, DWORD room) {
      const SECURITY_STATUS status = cng_.sign(key_, padding, hash.value.data(), SizeOf(hash.value),
                                               output, room, &size, flags);
      if (status != ERROR_SUCCESS) Fail(status);
    };
    call(nullptr, 0);
    call(signature.data(), std::min(size, SizeOf(signature)));
    return size;
  }

  // Whether this API may prompt was settled when the key was opened.
  DWORD SignWithCryptoApi(Scheme scheme, const HashToSign& hash, Bytes& signature) const {
    if (scheme != Scheme::kPkcs1) Fail(NTE_NOT_SUPPORTED);
    const ScopedHash object(key_, hash.algorithm->crypto_api_id);
    Check(CryptSetHashParam(object.get(), HP_HASHVAL, hash.value.data(), 0));
    DWORD size = SizeOf(signature);
    Check(CryptSignHashW(object.get(), key_spec_, nullptr, 0, signature.data(), &size));
    return size;
  }

  // Asks for the size of the key's access control list, which is kept with the stored key.
  DWORD AskForPermissions() const {
    DWORD size = 0;
    if (IsCng()) {
      return static_cast<DWORD>(cng_.get_property(key_, NCRYPT_SECURITY_DESCR_PROPERTY, nullptr, 0,
                                                  &size,
                                                  DACL_SECURITY_INFORMATION | NCRYPT_SILENT_FLAG));
    }
    const BOOL succeeded =
        CryptGetProvParam(key_, PP_KEYSET_SEC_DESCR, nullptr, &size, DACL_SECURITY_INFORMATION);
    return succeeded ? ERROR_SUCCESS : LastFailure();
  }

  // A software provider keeps an open key in memory, and would go on signing after the key has been
  // deleted. Asking for the key's permissions reaches the stored key. Only a clear "not found"
  // counts as deleted, and only if the same request succeeded when the key was opened.
  bool HasBeenDeleted() const {
    if (!can_notice_deletion_) return false;
    const DWORD error = AskForPermissions();
    return error == static_cast<DWORD>(NTE_BAD_KEYSET) || error == ERROR_FILE_NOT_FOUND ||
           error == static_cast<DWORD>(HRESULT_FROM_WIN32(ERROR_FILE_NOT_FOUND));
  }

  const Cng& cng_ = LoadCng();
  // Where Windows says that we must not free the key, this context owns it.
  const ScopedCertificate certificate_;
  HCRYPTPROV_OR_NCRYPT_KEY_HANDLE key_ = 0;
  DWORD key_spec_ = 0;
  BOOL must_free_ = FALSE;
  bool can_notice_deletion_ = false;
  std::mutex mutex_;
};

KeyTrial StoreKey::OpenAndTry(const HashToSign& hash) {
  const std::lock_guard<std::mutex> opening(opening_mutex_);
  if (const std::shared_ptr<Handle> open = CurrentHandle()) {
    KeyTrial trial = Try(*open, hash);
    if (trial.error == ERROR_SUCCESS) return trial;
  }
  KeyTrial trial;
  try {
    auto handle =
        std::make_shared<Handle>(FindInMyStore(location_, certificate_), Prompt::kAllowed);
    // This is the one signature for which Windows may ask for a PIN or for consent.
    handle->Sign(BasicScheme(), hash, Prompt::kAllowed);
    // CryptoAPI suppresses prompts only for a key that was opened with the silent flag, so such a
    // key is opened again. Its providers remember a PIN for the process, and the first handle stays
    // open until the second exists.
    trial.signs_only_with_prompt = true;
    if (!handle->IsCng()) {
      handle = std::make_shared<Handle>(FindInMyStore(location_, certificate_), Prompt::kForbidden);
    }
    trial = Try(*handle, hash);
    trial.signs_only_with_prompt = trial.error != ERROR_SUCCESS;
    if (trial.error != ERROR_SUCCESS) return trial;
    // libssl asks only whether a key supports a hash, and may then use it with either padding.
    for (const HashAlgorithm& algorithm : kHashAlgorithms) {
      const HashToSign probe{&algorithm, Bytes(algorithm.size, 1)};
      if (&algorithm == hash.algorithm ||
          (handle->SignIfAble(BasicScheme(), probe) &&
           (!trial.pss_signature || handle->SignIfAble(Scheme::kPss, probe)))) {
        handle->hash_algorithms.push_back(&algorithm);
      }
    }
    // Swapped, so that the old handle is closed after the lock has been released.
    const std::lock_guard<std::mutex> lock(handle_mutex_);
    handle_.swap(handle);
  } catch (const KeyFailure& failure) {
    trial.error = failure.error;
  }
  return trial;
}

bool StoreKey::Supports(const HashAlgorithm& algorithm) const {
  const std::shared_ptr<Handle> handle = CurrentHandle();
  if (!handle) return false;
  const auto& known = handle->hash_algorithms;
  return std::find(known.begin(), known.end(), &algorithm) != known.end();
}

Bytes StoreKey::Sign(Scheme scheme, const HashToSign& hash) const {
  const std::shared_ptr<Handle> handle = CurrentHandle();
  if (!handle) Fail(NTE_NO_KEY);
  if (scheme == Scheme::kPss && !is_pss_allowed_) Fail(NTE_NOT_SUPPORTED);
  return handle->Sign(scheme, hash, Prompt::kForbidden);
}

KeyTrial StoreKey::Try(Handle& handle, const HashToSign& hash) const {
  KeyTrial trial;
  try {
    trial.signature = handle.Sign(BasicScheme(), hash, Prompt::kForbidden);
    if (is_rsa_) trial.pss_signature = handle.SignIfAble(Scheme::kPss, hash);
  } catch (const KeyFailure& failure) {
    trial.error = failure.error;
  }
  return trial;
}

std::shared_ptr<StoreKey::Handle> StoreKey::CurrentHandle() const {
  const std::lock_guard<std::mutex> lock(handle_mutex_);
  return handle_;
}

}  // namespace win_ca_store
