# Builds each prebuild with MSVC, and tests it on its own architecture against the real stores.
name: Windows

on:
  pull_request:
  push:
    branches: [main]
  # Weekly, against the newest releases of Node.
  schedule:
    - cron: '17 5 * * 1'
  workflow_call:

permissions:
  contents: read

env:
  WIN_CA_STORE_TEST_NEWEST_NODE: ${{ github.event_name == 'schedule' && '1' || '' }}

jobs:
  build-and-test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { arch: x64, runner: windows-2025-vs2026, setup-arch: x64, node: 24 }
          - { arch: arm64, runner: windows-11-vs2026-arm, setup-arch: arm64, node: 24 }
          # Node 22 is the last with a 32-bit build. This image has Visual Studio 2022.
          - { arch: ia32, runner: windows-2022, setup-arch: x86, node: 22 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    env:
      # The runner is thrown away afterwards. Never set this on a machine that you keep.
      WIN_CA_STORE_TEST_REAL_STORES: '1'
    # One command a step, because PowerShell goes on after one that fails. Each check runs even if
    # another has failed, so that one run shows every failure.
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - uses: actions/setup-node@820762786026740c76f36085b0efc47a31fe5020 # v7.0.0
        with:
          node-version: ${{ matrix.node }}
          check-latest: true
          architecture: ${{ matrix.setup-arch }}
      - id: build
        run: npm start
      # This comes first, while the stores and the disallowed list are still Microsoft's.
      - run: npm run selfcheck
      - if: ${{ !cancelled() && steps.build.outcome == 'success' }}
        run: npm run test:all
      # The other versions of Node are downloaded for x64.
      - if: ${{ !cancelled() && steps.build.outcome == 'success' && matrix.arch == 'x64' }}
        run: npm run test:matrix
      # The tests have Windows generate keys that cannot be exported, in CNG and in the providers of
      # types 24, 1 and 12. They sign with each, and delete them. This checks that none is left.
      - name: Client certificates' keys are removed
        if: ${{ !cancelled() && steps.build.outcome == 'success' }}
        shell: pwsh
        run: |
          $providers = 'Microsoft Software Key Storage Provider', 'Microsoft Enhanced RSA and AES Cryptographic Provider',
            'Microsoft Enhanced Cryptographic Provider v1.0', 'Microsoft RSA SChannel Cryptographic Provider'
          $left = $providers | ForEach-Object { certutil -user -csp $_ -key } | Select-String 'win-ca-store-test-'
          if ($left) { throw "The tests left keys behind: $left" }
          exit 0
      - name: Electron
        if: ${{ !cancelled() && steps.build.outcome == 'success' && matrix.arch == 'x64' }}
        shell: bash
        run: |
          npm install --prefix "$RUNNER_TEMP/electron" --ignore-scripts electron@45
          export ELECTRON="$RUNNER_TEMP/electron/node_modules/electron/dist/electron.exe"
          node "$RUNNER_TEMP/electron/node_modules/electron/install.js"
          node node_modules/mocha/bin/mocha.js test/electron
      # This comes last, because it leaves automatic root updates switched on.
      - name: Roots on demand
        if: ${{ !cancelled() && steps.build.outcome == 'success' }}
        run: node node_modules/mocha/bin/mocha.js test/root-download
        env:
          WIN_CA_STORE_TEST_ROOT_DOWNLOAD: '1'
      # The binary is uploaded only if it has passed all of the above.
      - uses: actions/upload-artifact@bbbca2ddaa5d8feaa63e36b76fdaad77386f024f # v7.0.0
        with:
          name: win32-${{ matrix.arch }}
          path: prebuilds/win32-${{ matrix.arch }}/win-ca-store.node
          if-no-files-found: error
