// Shows the output of several mocha runs at once, as it comes.
const { StringDecoder } = require('node:string_decoder');
const { stripVTControlCharacters } = require('node:util');

/**
 * Passes on each complete line of one run with its label in front. Mocha's closing report, which
 * has the stack traces, is kept back so that the caller can print it in one piece.
 * @param {string} label
 * @param {(line: string) => void} printLine
 * @returns {{ write: (chunk: Buffer) => void, end: () => string }} `end` returns the report.
 */
function labelledOutput(label, printLine) {
  const decoder = new StringDecoder();
  let unfinished = '';
  /** @type {string[]} */
  const report = [];

  /** @param {string} line */
  function take(line) {
    const startsReport = /^ {2}\d+ passing \(/.test(stripVTControlCharacters(line));
    if (startsReport || report.length > 0) report.push(line);
    else if (line.trim()) printLine(`[${label}] ${line}`);
  }

  return {
    write(chunk) {
      const lines = (unfinished + decoder.write(chunk)).split(/\r?\n/);
      unfinished = lines.pop() ?? '';
      lines.forEach(take);
    },
    end() {
      take(unfinished + decoder.end());
      return report.join('\n').trimEnd();
    },
  };
}

module.exports = { labelledOutput };
