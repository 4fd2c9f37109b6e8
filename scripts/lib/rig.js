// The tests' certificates, stores and servers, for the demo and the benchmarks.
const path = require('node:path');

/** The path is computed to keep the untyped test code out of the type check. @type {any} */
const rig = require(path.join(__dirname, '..', '..', 'test', 'rig'));

module.exports = { rig };
