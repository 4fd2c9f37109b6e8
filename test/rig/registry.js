// An npm registry on loopback, with one small package.
const fs = require('node:fs');
const path = require('node:path');
const zlib = require('node:zlib');
const { temporaryFile, temporaryFolder } = require('./files');

/** A gzipped tar archive. It is written here because Wine has no tar. */
function tarballOf(files) {
  const entries = Object.entries(files).flatMap(([name, text]) => {
    const body = Buffer.from(text);
    const header = Buffer.alloc(512);
    const octal = (number, offset, width) =>
      header.write(`${number.toString(8).padStart(width - 1, '0')}\0`, offset);
    header.write(`package/${name}`);
    octal(0o755, 100, 8);
    octal(body.length, 124, 12);
    header.write('0', 156); // A regular file.
    // The checksum is the sum of the header's bytes, with spaces in its own place.
    header.fill(' ', 148, 156);
    const checksum = header.reduce((sum, byte) => sum + byte);
    octal(checksum, 148, 7);
    return [header, body, Buffer.alloc(-body.length & 511)];
  });
  return zlib.gzipSync(Buffer.concat([...entries, Buffer.alloc(1024)]));
}

/**
 * A request handler that offers the package `name`, whose command prints "from the registry".
 * `requests` collects the paths that were asked for.
 */
function registryWith(name) {
  const manifest = { name, version: '9.0.0', bin: { [name]: 'cli.js' } };
  const tarball = tarballOf({
    'package.json': JSON.stringify(manifest),
    'cli.js': '#!/usr/bin/env node\nconsole.log("from the registry");',
  });
  const requests = [];
  function handler({ url, headers, socket }, response) {
    requests.push(url);
    const origin = `${socket.encrypted ? 'https' : 'http'}://${headers.host}`;
    const versions = { '9.0.0': { ...manifest, dist: { tarball: `${origin}/package.tgz` } } };
    const packument = JSON.stringify({ name, 'dist-tags': { latest: '9.0.0' }, versions });
    if (url === '/package.tgz') response.end(tarball);
    else if (url === `/${name}`) response.end(packument);
    else response.writeHead(404).end();
  }
  return { handler, requests };
}

/** Variables that make npm use only that registry, and none of the user's settings or folders. */
const isolatedNpm = (registry) => ({
  npm_config_registry: registry,
  npm_config_userconfig: temporaryFile(''),
  npm_config_globalconfig: temporaryFile(''),
  npm_config_cache: temporaryFolder('npm cache'),
  npm_config_prefix: temporaryFolder('npm prefix'),
  npm_config_fetch_retries: '0',
  npm_config_update_notifier: 'false',
});

/** A new folder with a package.json. */
function npmProject(manifest = {}) {
  const folder = temporaryFolder('my project');
  fs.writeFileSync(path.join(folder, 'package.json'), JSON.stringify(manifest));
  return folder;
}

module.exports = { isolatedNpm, npmProject, registryWith };
