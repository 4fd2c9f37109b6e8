name: Release

on:
  push:
    tags: ['v*']

permissions:
  contents: read

jobs:
  prebuilds:
    uses: ./.github/workflows/windows.yml

  pack:
    needs: prebuilds
    runs-on: ubuntu-latest
    steps:
      - uses: actions/checkout@34e114876b0b11c390a56381ad16ebd13914f8d5 # v4.3.1
        with:
          persist-credentials: false
      - uses: actions/setup-node@49933ea5288caeca8642d1e84afbd3f7d6820020 # v4.4.0
        with:
          node-version: 24
      - uses: actions/download-artifact@d3f86a106a0bac45b974a628896c90dbdf5c8093 # v4.3.0
        with:
          pattern: win32-*
          path: prebuilds
      - run: npm ci --ignore-scripts
      # Provenance requires the package to name its repository.
      - run: npm pkg set repository.type=git "repository.url=git+$GITHUB_SERVER_URL/$GITHUB_REPOSITORY.git"
      - run: npm pack
        env:
          WIN_CA_STORE_KEEP_PREBUILDS: '1'
      - run: node scripts/check-release.js win-ca-store-*.tgz "$GITHUB_REF_NAME"
      - uses: actions/upload-artifact@ea165f8d65b6e75b540449e92b4886f43607fa02 # v4.6.2
        with:
          name: tarball
          path: win-ca-store-*.tgz
          if-no-files-found: error

  # Apart from the rest, so that no dependency's code runs where it could publish.
  publish:
    needs: pack
    runs-on: ubuntu-latest
    environment: npm
    permissions:
      id-token: write
    steps:
      - uses: actions/setup-node@49933ea5288caeca8642d1e84afbd3f7d6820020 # v4.4.0
        with:
          node-version: 24
      - uses: actions/download-artifact@d3f86a106a0bac45b974a628896c90dbdf5c8093 # v4.3.0
        with:
          name: tarball
      - run: npm publish ./win-ca-store-*.tgz --provenance --access public
