{
  'targets': [{
    'target_name': 'win_ca_store',
    'sources': [
      'native/binding.cc',
      'native/binding_mailbox.cc',
      'native/binding_values.cc',
      'native/certificate.cc',
      'native/chain.cc',
      'native/keys/provider.cc',
      'native/keys/provider_keys.cc',
      'native/keys/provider_signature.cc',
      'native/keys/store_key.cc',
      'native/mingw_delay_load.cc',
      'native/openssl.cc',
      'native/openssl_exports.cc',
      'native/stores.cc',
      'native/watcher.cc',
    ],
    # The build copies node-addon-api's headers here, so that the tarball compiles by itself.
    'include_dirs': ['dist/node-addon-api'],
    'defines': [
      'NAPI_VERSION=8',
      'NAPI_CPP_EXCEPTIONS',
      'NODE_ADDON_API_CPP_EXCEPTIONS_ALL',
      'NODE_ADDON_API_DISABLE_DEPRECATED',
      'NODE_API_SWALLOW_UNTHROWABLE_EXCEPTIONS',
      'CERT_CHAIN_PARA_HAS_EXTRA_FIELDS',
      'NOMINMAX',
      'UNICODE',
      'WIN32_LEAN_AND_MEAN',
      '_WIN32_WINNT=0x0A00',
    ],
    'conditions': [
      ['OS=="win"', {
        'defines!': ['_HAS_EXCEPTIONS=0'],
        'libraries': ['advapi32.lib', 'bcrypt.lib', 'crypt32.lib', 'user32.lib'],
        # Node 26 is built by clang, and its headers hand on options that stop MSVC's linker.
        'msvs_settings': {
          'VCCLCompilerTool': {
            'AdditionalOptions/': [['exclude', 'flto']],
            'ExceptionHandling': 1,
            'WarningLevel': 4,
          },
          'VCLinkerTool': { 'AdditionalOptions/': [['exclude', 'flto|lldltojobs']] },
        },
      }, {
        # Cross-build with MinGW. scripts/lib/addon.js supplies the compiler and libnode_api.a.
        'cflags_cc': ['-std=c++17', '-O2', '-Wall', '-Wextra', '-Werror'],
        # Not dllimport: the 32-bit linker would take the delay-load stubs for dead code, and leave
        # null pointers in their place (binutils bug 14339, which 2.40 has).
        'defines': ['NAPI_EXTERN='],
        'ldflags': ['-static', '-s'],
        'libraries': ['-lnode_api', '-ldelayimp', '-ladvapi32', '-lbcrypt', '-lcrypt32', '-luser32'],
      }],
    ],
  }],
}
