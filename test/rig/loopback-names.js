// A preload that works like a hosts file in which every name is this machine. A recipe can then keep
// its example host name, and a client that wrongly bypasses the proxy still stays on loopback.
const dns = require('node:dns');

const { lookup } = dns;
dns.lookup = (name, ...rest) => lookup('127.0.0.1', ...rest);
