// Runs in Windows Node. It adds a root only to a throwaway Wine prefix, never to a real store.
const { main } = require('./lib/shell');
const { rig } = require('./lib/rig');

/**
 * @param {string} url
 * @param {boolean} withPackage
 * @returns {Promise<string>}
 */
async function attempt(url, withPackage) {
  const program = `require('https').get(process.argv[1], (r) => console.log('HTTP', r.destroy().statusCode))
    .on('error', (error) => console.log(error.code))`;
  const preload = withPackage ? ['-r', rig.projectRoot] : [];
  const { stdout, stderr } = await rig.node([...preload, '-e', program, url]);
  return (stdout + stderr).trim();
}

/** @returns {Promise<string>} The server's URL. */
async function serveUnderNewRoot() {
  const root = rig.authority({ name: 'Example Corp Root CA' });
  await rig.fillStores({
    root: [rig.withProperties(root, { friendlyName: 'Example Corp proxy' })],
  });
  return `https://127.0.0.1:${(await rig.serve([root.issue(), root])).port}/`;
}

main(async () => {
  const url = rig.underWine ? await serveUnderNewRoot() : process.argv[2];
  console.log(
    `\nThe Root store, as Windows Node ${process.version} reads it${rig.underWine ? ' under Wine' : ''}:\n`,
  );
  const listing = await rig.cli(['list', '--store', 'Root']);
  console.log(listing.stdout + listing.stderr);
  if (!url) {
    console.log('To try a server: npm start -- https://intranet.example');
    return listing.code;
  }

  const [before, after] = [await attempt(url, false), await attempt(url, true)];
  rig.closeServers();
  console.log(
    `GET ${url}\n  without the package:            ${before}\n  after require('win-ca-store'):  ${after}`,
  );
  return after.startsWith('HTTP') && !(rig.underWine && before.startsWith('HTTP')) ? 0 : 1;
});
