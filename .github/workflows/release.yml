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
    runs-on: ubuntu-24.04
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - uses: actions/setup-node@820762786026740c76f36085b0efc47a31fe5020 # v7.0.0
        with:
          node-version: 24
          package-manager-cache: false
      - uses: actions/download-artifact@3e5f45b2cfb9172054b4087a40e8e0b5a5461e7c # v8.0.1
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
      - uses: actions/upload-artifact@bbbca2ddaa5d8feaa63e36b76fdaad77386f024f # v7.0.0
        with:
          name: tarball
          path: win-ca-store-*.tgz
          if-no-files-found: error

  # npm accepts a trusted publisher only for a package that already exists, so the first version is
  # published by hand. The maintainer sets the variable after that.
  first-release:
    needs: pack
    if: vars.NPM_TRUSTED_PUBLISHER != 'true'
    runs-on: ubuntu-24.04
    steps:
      - run: >-
          echo "::warning title=Not published::Download the artifact 'tarball', and follow
          'The first release' in CONTRIBUTING.md."

  # This is a job of its own, so that no dependency's code runs with the right to publish.
  publish:
    needs: pack
    if: vars.NPM_TRUSTED_PUBLISHER == 'true'
    runs-on: ubuntu-24.04
    environment: npm
    permissions:
      id-token: write
    steps:
      - uses: actions/setup-node@820762786026740c76f36085b0efc47a31fe5020 # v7.0.0
        with:
          node-version: 24
          package-manager-cache: false
      - uses: actions/download-artifact@3e5f45b2cfb9172054b4087a40e8e0b5a5461e7c # v8.0.1
        with:
          name: tarball
      - run: npm publish ./win-ca-store-*.tgz --provenance --access public
