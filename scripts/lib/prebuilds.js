// Checks a prebuild by reading its PE headers, so that it need not run on this system.
const fs = require('node:fs');
const path = require('node:path');

/** The Machine field of a PE header. */
const machines = { x64: 0x8664, arm64: 0xaa64, ia32: 0x14c };
const architectures = Object.keys(machines);

/** @param {string} arch */
const prebuildFile = (arch) => `prebuilds/win32-${arch}/win-ca-store.node`;

/**
 * Follows Microsoft's "PE Format". Throws a RangeError for a file that is cut short.
 * @param {Buffer} image
 * @param {number} header Where the PE signature is.
 * @returns {Array<number | bigint>} The pointers that the loader adjusts.
 */
function relocatedPointers(image, header) {
  const optional = header + 24;
  const sections = Array.from({ length: image.readUInt16LE(header + 6) }, (_, index) => {
    const entry = optional + image.readUInt16LE(header + 20) + 40 * index;
    return { address: image.readUInt32LE(entry + 12), offset: image.readUInt32LE(entry + 20) };
  });
  /** @param {number} address */
  const offsetOf = (address) => {
    const section = sections.findLast((each) => each.address <= address);
    return section ? section.offset + address - section.address : address;
  };

  const directory = optional + (image.readUInt16LE(optional) === 0x20b ? 152 : 136);
  const start = offsetOf(image.readUInt32LE(directory));
  const end = start + image.readUInt32LE(directory + 4);
  const pointers = [];
  for (let block = start; block < end;) {
    const page = image.readUInt32LE(block);
    const next = block + Math.max(image.readUInt32LE(block + 4), 8);
    for (let at = block + 8; at < next; at += 2) {
      const entry = image.readUInt16LE(at);
      const offset = offsetOf(page + (entry & 0xfff));
      if (entry >> 12 === 3) pointers.push(image.readUInt32LE(offset));
      if (entry >> 12 === 10) pointers.push(image.readBigUInt64LE(offset));
    }
    block = next;
  }
  return pointers;
}

/**
 * @param {Buffer} image
 * @param {string} arch
 * @returns {string | undefined}
 */
function problemOf(image, arch) {
  try {
    const header = image.readUInt32LE(0x3c);
    const isPe = image.toString('latin1', header, header + 4) === 'PE\0\0';
    const machine = machines[/** @type {keyof machines} */ (arch)];
    if (!isPe || image.readUInt16LE(header + 4) !== machine) return `is not built for ${arch}`;
    // A linker leaves a null pointer where it has dropped code that is still called.
    const isBroken = relocatedPointers(image, header).some((pointer) => !pointer);
    return isBroken ? 'has a null pointer in place of a function, and would crash' : undefined;
  } catch (error) {
    if (error instanceof RangeError) return 'is cut short';
    throw error;
  }
}

/**
 * @param {string} folder A package.
 * @returns {string[]} What is wrong with the prebuilds that it has.
 */
function problemsOfPrebuilds(folder) {
  return architectures.flatMap((arch) => {
    const file = path.join(folder, prebuildFile(arch));
    const problem = fs.existsSync(file) && problemOf(fs.readFileSync(file), arch);
    return problem ? [`${prebuildFile(arch)} ${problem}`] : [];
  });
}

module.exports = { architectures, problemsOfPrebuilds, prebuildFile };
