// The ways in which a server can present one chain. `middle` is the intermediate CA.
const { authority } = require('./pki');
const { publish, serve } = require('./servers');

/** A leaf whose issuer is nowhere but at its AIA URL. */
async function behindAia(root, { middle: middleOptions, leaf: leafOptions, delay } = {}) {
  const middle = root.intermediate(middleOptions);
  const aia = await publish(middle.der, { delay });
  return { aia, middle, leaf: middle.issue({ aia: aia.url, ...leafOptions }) };
}

/**
 * Three servers for one chain. The first sends all of it. The other two force the fallback to
 * Windows' verifier: one leaves the intermediate at its AIA URL, and one first sends a decoy, which
 * has the intermediate's name and key but an unknown issuer.
 */
async function serveEveryWay(middle, leafOptions) {
  const leaf = middle.issue(leafOptions);
  const decoy = authority({ key: leaf.key }).intermediate(middle.nameAndKey);
  const aia = (await publish(middle.der)).url;
  return [
    await serve([leaf, middle]),
    await serve(middle.issue({ ...leafOptions, key: leaf.key, aia })),
    await serve([leaf, decoy, middle]),
  ];
}

module.exports = { behindAia, serveEveryWay };
