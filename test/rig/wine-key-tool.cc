// For tests under Wine only: keeps an RSA key in a container of the older CryptoAPI.
//   import TYPE PROVIDER NAME FILE   FILE is a PRIVATEKEYBLOB. Fails if the key can be exported
//   afterwards. delete TYPE PROVIDER NAME
#include <windows.h>

#include <wincrypt.h>

#include <cstdio>
#include <cwchar>

int wmain(int count, wchar_t** args) {
  HCRYPTPROV provider = 0;
  const auto acquire = [&](DWORD flags) {
    return CryptAcquireContextW(&provider, args[4], args[3], std::wcstoul(args[2], nullptr, 10),
                                flags);
  };
  if (count == 5 && std::wcscmp(args[1], L"delete") == 0) return !acquire(CRYPT_DELETEKEYSET);
  if (count != 6 || std::wcscmp(args[1], L"import") != 0) return 2;

  FILE* const file = _wfopen(args[5], L"rb");
  if (!file) return 3;
  BYTE blob[8192];
  DWORD size = static_cast<DWORD>(std::fread(blob, 1, sizeof blob, file));
  std::fclose(file);
  HCRYPTKEY key = 0;
  if (!acquire(CRYPT_NEWKEYSET) || !CryptImportKey(provider, blob, size, 0, 0, &key)) return 4;
  size = sizeof blob;
  if (CryptExportKey(key, 0, PRIVATEKEYBLOB, 0, blob, &size)) return 5;
  // Wine writes the container when it is released.
  return !CryptDestroyKey(key) || !CryptReleaseContext(provider, 0);
}
