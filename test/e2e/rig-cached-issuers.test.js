// The parts of the rig that only real Windows relies on.
const assert = require('node:assert/strict');
const rig = require('../rig');

const { authority, fillStores, run, storeBlob } = rig;

const userCa = 'HKCU\\Software\\Microsoft\\SystemCertificates\\CA\\Certificates';

(rig.mayChangeStores ? describe : describe.skip)('the rig', () => {
  it('removes the test issuers that Windows cached, and no others', async () => {
    const root = authority();
    const [cached, placed] = [root.intermediate(), root.intermediate()];
    await fillStores({ ca: [placed] });
    const blob = storeBlob(cached).toString('hex');
    const foreign = `${userCa}\\${'AB'.repeat(20)}`;
    for (const key of [`${userCa}\\${cached.thumbprint}`, foreign]) {
      await run('reg.exe', ['add', key, '/v', 'Blob', '/t', 'REG_BINARY', '/d', blob, '/f']);
    }
    const held = async () => {
      const { stdout } = await run('reg.exe', ['query', userCa]);
      return [cached.thumbprint, placed.thumbprint, 'AB'.repeat(20)].map((name) =>
        stdout.includes(name),
      );
    };
    try {
      assert.deepEqual(await held(), [true, true, true]);
      await rig.removeCachedIssuers();
      assert.deepEqual(await held(), [false, true, true]);
    } finally {
      await run('reg.exe', ['delete', foreign, '/f']);
    }
  });
});
