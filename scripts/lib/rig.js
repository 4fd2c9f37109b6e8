// The tests' certificates, stores and servers, for the demo and the benchmarks.
const path = require('node:path');

/** By a computed path, which keeps the untyped test code out of the type check. @type {any} */
const rig = require(path.join(__dirname, '..', '..', 'test', 'rig'));

module.exports = { rig };
