# Builds each prebuild with MSVC, and tests it on its own architecture against the real stores.
name: Windows

on:
  pull_request:
  push:
    branches: [main]
  workflow_call:

permissions:
  contents: read

jobs:
  build-and-test:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { arch: x64, runner: windows-latest, setup-arch: x64, node: 24, tests: 'test:matrix' }
          - { arch: arm64, runner: windows-11-arm, setup-arch: arm64, node: 24, tests: test }
          # Node 22 is the last with a 32-bit build.
          - { arch: ia32, runner: windows-latest, setup-arch: x86, node: 22, tests: test }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    env:
      # The runner is thrown away afterwards. Never set this on a machine that you keep.
      WIN_CA_STORE_TEST_REAL_STORES: '1'
    steps:
      - uses: actions/checkout@34e114876b0b11c390a56381ad16ebd13914f8d5 # v4.3.1
        with:
          persist-credentials: false
      - uses: actions/setup-node@49933ea5288caeca8642d1e84afbd3f7d6820020 # v4.4.0
        with:
          node-version: ${{ matrix.node }}
          architecture: ${{ matrix.setup-arch }}
      - run: npm start
      - run: npm run ${{ matrix.tests }}
      - uses: actions/upload-artifact@ea165f8d65b6e75b540449e92b4886f43607fa02 # v4.6.2
        with:
          name: win32-${{ matrix.arch }}
          path: prebuilds/win32-${{ matrix.arch }}/win-ca-store.node
          if-no-files-found: error
      - name: Electron smoke test
        if: matrix.arch == 'x64'
        shell: bash
        run: |
          npm install --prefix "$RUNNER_TEMP/electron" electron@38
          ELECTRON=$(cd "$RUNNER_TEMP/electron" && node -p "require('electron')") npx mocha test/electron
