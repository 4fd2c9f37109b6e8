// For tests under Wine only. Wine 8 stores no CNG key, so this addon takes over the real addon's
// call that opens a key, through its import table. If the certificate names a CNG provider, the
// key's name is a file with a CNG key blob, and that is imported. Any other key is opened by Wine.
// The real addon signs as it always does, with Wine's NCryptSignHash, in which two faults are
// mended. Every fault that this file names is one of Wine 8. The tests load it under Wine 10 too.
// It also keeps the machine's certificates out of the user's My store, as Windows does.
//
// WIN_CA_STORE_TEST_KEY_OPENINGS names a file that gets one letter for each opening of a key:
// "p" if it may prompt, "w" if it may prompt over the console's window, and "s" if it is silent.
// WIN_CA_STORE_TEST_MY_OPENINGS names a file that gets an "r" for each read of a whole My store.
// WIN_CA_STORE_TEST_KEY_FAULT makes CNG keys misbehave: "long-salt", "no-pss", "pss-sha256-only",
// "signs-once" or "takes-no-window". With "flush-cache", each loading of this addon empties
// OpenSSL's algorithm cache. With "console" or "takes-no-window", the console has a window.
#include <windows.h>

#include <bcrypt.h>
#include <ncrypt.h>
#include <wincrypt.h>

#include <cstdio>
#include <cstring>
#include <map>
#include <mutex>
#include <utility>
#include <vector>

#include "import-table.h"

namespace {

BOOL Fail(DWORD error) {
  SetLastError(error);
  return FALSE;
}

void Record(const wchar_t* variable, char letter) {
  const wchar_t* const path = _wgetenv(variable);
  if (FILE* const file = path ? _wfopen(path, L"ab") : nullptr) {
    fputc(letter, file);
    fclose(file);
  }
}

// Wine 8 and 10 add the machine's My store to the user's. The registry provider adds nothing.
HCERTSTORE WINAPI OpenStore(LPCSTR provider, DWORD encoding, HCRYPTPROV_LEGACY legacy, DWORD flags,
                            const void* name) {
  if (provider == CERT_STORE_PROV_SYSTEM_W && !_wcsicmp(static_cast<const wchar_t*>(name), L"My")) {
    if (flags & CERT_STORE_ENUM_ARCHIVED_FLAG) Record(L"WIN_CA_STORE_TEST_MY_OPENINGS", 'r');
    provider = CERT_STORE_PROV_SYSTEM_REGISTRY_W;
  }
  return CertOpenStore(provider, encoding, legacy, flags, name);
}

std::vector<BYTE> ReadBlob(const wchar_t* path) {
  FILE* const file = _wfopen(path, L"rb");
  if (!file) return {};
  std::vector<BYTE> blob(8192);
  blob.resize(fread(blob.data(), 1, blob.size(), file));
  fclose(file);
  return blob;
}

// Wine's NCryptImportKey takes only RSA keys, but its NCryptSignHash signs with whichever BCrypt
// key the handle holds. So an ECDSA key goes into a handle that was made for RSA. This is the
// layout of that handle, from dlls/ncrypt/ncrypt_internal.h.
struct WineKey {
  int type;
  DWORD property_count;
  void* properties;
  int algorithm;
  BCRYPT_KEY_HANDLE key;
};

// The start of a BCrypt key, from dlls/bcrypt/bcrypt_internal.h.
struct WineBcryptKey {
  ULONG magic;
  int algorithm;
};

BCRYPT_ALG_HANDLE Algorithm(const wchar_t* name) {
  BCRYPT_ALG_HANDLE algorithm = nullptr;
  BCryptOpenAlgorithmProvider(&algorithm, name, nullptr, 0);
  return algorithm;
}

// Wine imports a private P-384 key only for ECDH, so the blob is for ECDH, and the key then takes
// the algorithm of an empty ECDSA key.
bool ImportEcdsa(NCRYPT_PROV_HANDLE provider, std::vector<BYTE>& blob, NCRYPT_KEY_HANDLE* handle) {
  const ULONG bits = reinterpret_cast<BCRYPT_ECCKEY_BLOB*>(blob.data())->cbKey * 8;
  BCRYPT_KEY_HANDLE key = nullptr, empty = nullptr;
  if (BCryptImportKeyPair(Algorithm(bits == 256 ? L"ECDH_P256" : L"ECDH_P384"), nullptr,
                          BCRYPT_ECCPRIVATE_BLOB, &key, blob.data(),
                          static_cast<ULONG>(blob.size()), 0) ||
      BCryptGenerateKeyPair(Algorithm(bits == 256 ? L"ECDSA_P256" : L"ECDSA_P384"), &empty, bits,
                            0) ||
      NCryptCreatePersistedKey(provider, handle, BCRYPT_RSA_ALGORITHM, nullptr, 0, 0)) {
    return false;
  }
  static_cast<WineBcryptKey*>(key)->algorithm = static_cast<WineBcryptKey*>(empty)->algorithm;
  BCryptDestroyKey(empty);
  BCryptDestroyKey(std::exchange(reinterpret_cast<WineKey*>(*handle)->key, key));
  return true;
}

struct KeyUse {
  int signatures = 0;
  std::map<ULONG, BCRYPT_KEY_HANDLE> pss_copies;  // By the size of the hash.
};
std::mutex mutex;
std::map<BCRYPT_KEY_HANDLE, KeyUse> uses;

bool HasFault(const char* name) {
  // Unlike getenv(), this sees what a program has since assigned to process.env.
  char fault[32] = "";
  GetEnvironmentVariableA("WIN_CA_STORE_TEST_KEY_FAULT", fault, sizeof fault);
  return std::strcmp(fault, name) == 0;
}

// The tests run without a display, where Wine's console has no window. Nothing draws on this one.
HWND WINAPI ConsoleWindow() {
  const bool has_one = HasFault("console") || HasFault("takes-no-window");
  return has_one ? reinterpret_cast<HWND>(INT_PTR{0x1234}) : nullptr;
}

// That window is owned by another, as a console's is by the window of Windows Terminal.
const HWND kTerminalWindow = reinterpret_cast<HWND>(INT_PTR{0x5678});

HWND WINAPI Ancestor(HWND window, UINT kind) {
  return window && window == ConsoleWindow() && kind == GA_ROOTOWNER ? kTerminalWindow : nullptr;
}

// Wine's NCryptSignHash calls this in place of BCryptSignHash.
NTSTATUS WINAPI SignHash(BCRYPT_KEY_HANDLE key, void* padding, BYTE* hash, ULONG hash_size,
                         BYTE* output, ULONG room, ULONG* size, ULONG flags) {
  const std::lock_guard<std::mutex> lock(mutex);
  KeyUse& use = uses[key];
  if (output && ++use.signatures > 1 && HasFault("signs-once")) return STATUS_INVALID_HANDLE;
  BCRYPT_PSS_PADDING_INFO pss;
  if (flags == BCRYPT_PAD_PSS) {
    if (HasFault("no-pss")) return STATUS_INVALID_PARAMETER;
    if (hash_size != 32 && HasFault("pss-sha256-only")) return STATUS_INVALID_PARAMETER;
    // Once a key of Wine's has signed with PSS, it refuses any other padding or hash.
    BCRYPT_KEY_HANDLE& copy = use.pss_copies[hash_size];
    if (!copy) BCryptDuplicateKey(key, &copy, nullptr, 0, 0);
    key = copy;
    pss = *static_cast<BCRYPT_PSS_PADDING_INFO*>(padding);
    if (HasFault("long-salt")) pss.cbSalt *= 2;
    padding = &pss;
  }
  const NTSTATUS status = BCryptSignHash(key, padding, hash, hash_size, output, room, size, flags);
  // Asked for the size of an ECDSA signature, Wine gives that of one of its two numbers.
  if (!output && !padding) *size *= 2;
  return status;
}

BOOL WINAPI OpenKey(PCCERT_CONTEXT certificate, DWORD flags, void* parameters,
                    HCRYPTPROV_OR_NCRYPT_KEY_HANDLE* handle, DWORD* key_spec, BOOL* must_free) {
  const bool is_silent = flags & CRYPT_ACQUIRE_SILENT_FLAG;
  const bool has_window = flags & CRYPT_ACQUIRE_WINDOW_HANDLE_FLAG;
  // Microsoft's documentation forbids each of these.
  if (has_window ? is_silent || *static_cast<HWND*>(parameters) != kTerminalWindow
                 : parameters != nullptr) {
    ExitProcess(86);
  }
  Record(L"WIN_CA_STORE_TEST_KEY_OPENINGS", is_silent ? 's' : has_window ? 'w' : 'p');
  if (has_window && HasFault("takes-no-window")) return Fail(NTE_FAIL);
  std::vector<BYTE> buffer(4096);
  DWORD size = static_cast<DWORD>(buffer.size());
  if (!CertGetCertificateContextProperty(certificate, CERT_KEY_PROV_INFO_PROP_ID, buffer.data(),
                                         &size)) {
    return FALSE;
  }
  const auto* info = reinterpret_cast<CRYPT_KEY_PROV_INFO*>(buffer.data());
  if (info->dwProvType != 0) {
    return CryptAcquireCertificatePrivateKey(certificate, flags, parameters, handle, key_spec,
                                             must_free);
  }

  std::vector<BYTE> blob = ReadBlob(info->pwszContainerName);
  if (blob.size() < sizeof(DWORD)) return Fail(NTE_BAD_KEYSET);
  // A blob starts with its type. A file of only four bytes is an error to fail with.
  const DWORD first = *reinterpret_cast<DWORD*>(blob.data());
  if (blob.size() == sizeof first) return Fail(first);
  NCRYPT_PROV_HANDLE provider = 0;
  if (NCryptOpenStorageProvider(&provider, nullptr, 0)) return Fail(NTE_FAIL);
  const bool imported = first == BCRYPT_RSAPRIVATE_MAGIC
                            ? !NCryptImportKey(provider, 0, BCRYPT_RSAPRIVATE_BLOB, nullptr, handle,
                                               blob.data(), static_cast<DWORD>(blob.size()), 0)
                            : ImportEcdsa(provider, blob, handle);
  NCryptFreeObject(provider);
  if (!imported) return Fail(NTE_BAD_KEY);
  *key_spec = CERT_NCRYPT_KEY_SPEC;
  *must_free = TRUE;
  // The key may have the address of one that has been freed.
  const std::lock_guard<std::mutex> lock(mutex);
  uses.erase(reinterpret_cast<WineKey*>(*handle)->key);
  return TRUE;
}

// Loading any provider does this. crypto.setFips() would too, but it is not safe beside other
// threads.
void FlushAlgorithmCache() {
  const auto find = [](const char* name) {
    return reinterpret_cast<void*>(GetProcAddress(GetModuleHandleW(nullptr), name));
  };
  const auto load =
      reinterpret_cast<void* (*)(void*, const char*, int)>(find("OSSL_PROVIDER_try_load"));
  const auto unload = reinterpret_cast<int (*)(void*)>(find("OSSL_PROVIDER_unload"));
  if (!unload(load(nullptr, "base", 1))) ExitProcess(85);
}

}  // namespace

// Node's entry point. It calls nothing of Node's, so it needs no header or import library.
extern "C" __declspec(dllexport) void* napi_register_module_v1(void*, void* exports) {
  // Node would unload this library with a worker, while the import table still points into it.
  static const bool is_ready = [] {
    HMODULE pinned = nullptr;
    return GetModuleHandleExW(GET_MODULE_HANDLE_EX_FLAG_PIN, L"wine-keys.node", &pinned) &&
           RedirectImport(L"win-ca-store.node", L"crypt32.dll", "CryptAcquireCertificatePrivateKey",
                          OpenKey) &&
           RedirectImport(L"win-ca-store.node", L"crypt32.dll", "CertOpenStore", OpenStore) &&
           RedirectImport(L"win-ca-store.node", L"kernel32.dll", "GetConsoleWindow",
                          ConsoleWindow) &&
           RedirectImport(L"win-ca-store.node", L"user32.dll", "GetAncestor", Ancestor) &&
           RedirectImport(L"ncrypt.dll", L"bcrypt.dll", "BCryptSignHash", SignHash);
  }();
  if (!is_ready) ExitProcess(84);
  if (HasFault("flush-cache")) FlushAlgorithmCache();
  return exports;
}
