# The lint, and every test under Wine.
name: Linux

on:
  pull_request:
  push:
    branches: [main]
  # Weekly, against the newest releases of Node.
  schedule:
    - cron: '17 5 * * 1'

permissions:
  contents: read

env:
  WIN_CA_STORE_TEST_NEWEST_NODE: ${{ github.event_name == 'schedule' && '1' || '' }}

jobs:
  check:
    strategy:
      fail-fast: false
      # The oldest and the newest npm that we support. The Windows workflow uses npm 11.
      matrix:
        npm: [10, 12]
    runs-on: ubuntu-24.04
    timeout-minutes: 90
    container:
      image: node:22-bookworm
      # Wine 10 runs in a mount namespace, and leaves processes for an init to reap.
      options: --privileged --init
    steps:
      - uses: actions/checkout@3d3c42e5aac5ba805825da76410c181273ba90b1 # v7.0.1
        with:
          persist-credentials: false
      - run: npm install --global npm@${{ matrix.npm }}
      - run: bash .ci/run
