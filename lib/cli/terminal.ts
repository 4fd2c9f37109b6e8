// Formats text for a terminal. A certificate can contain escape sequences, so any text that comes
// from one must pass through `printable` first.
import { printable } from '../host/diagnostics';
import { fromPem } from '../x509/certificate';
import { alternativeNamesOf } from '../x509/holder';

const colours = { bold: [1, 22], red: [31, 39], green: [32, 39], yellow: [33, 39] };
export type Colour = keyof typeof colours;

// util.styleText() would do this, but Node has it only from 20.12, and this package supports 20.0.
export function paint(colour: Colour | undefined, text: string): string {
  if (!colour || !process.stdout.isTTY || !process.stdout.hasColors()) return text;
  const [on, off] = colours[colour];
  return `\x1b[${on}m${text}\x1b[${off}m`;
}

/** JSON.stringify() escapes only ASCII's control characters, so `printable` escapes the others. */
export function printJson(value: unknown): void {
  console.log(JSON.stringify(value, null, 2).split('\n').map(printable).join('\n'));
}

/** The common name in a distinguished name, or the whole name if it has none. */
export function shortName(name: string): string {
  const common = [...name.matchAll(/(?:^|, )CN=((?:\\.|[^,])+)/g)].at(-1)?.[1];
  return printable(common?.replace(/\\([,+"\\<>;# ])/g, '$1') ?? (name || '(no name)'));
}

/** Active Directory can issue with an empty subject, and then the other names tell whose it is. */
export function holderName({ subject, pem }: { subject: string; pem: string }): string {
  const others = subject ? [] : alternativeNamesOf(fromPem(pem)[0]!);
  return printable(others.join(', ')) || shortName(subject);
}

export const quotedName = (name: string): string => `"${shortName(name)}"`;

export function formatDate(date: Date | string): string {
  const parsed = new Date(date);
  return Number.isNaN(parsed.getTime()) ? 'unknown' : parsed.toISOString().slice(0, 10);
}

/** The characters that take two columns in a terminal: East Asian scripts and emoji. */
const wide =
  /[\u1100-\u115f\u2e80-\ua4cf\uac00-\ud7a3\uf900-\ufaff\ufe30-\ufe6f\uff00-\uff60\uffe0-\uffe6\u{20000}-\u{3fffd}\p{Emoji_Presentation}]/u;

function widthOf(text: string): number {
  const characters = [...text.replace(/[\p{Mn}\p{Me}\p{Cf}]/gu, '')];
  return characters.length + characters.filter((character) => wide.test(character)).length;
}

/** Pads the text to `width` columns, or shortens it with an ellipsis. */
function fit(text: string, width: number): string {
  if (widthOf(text) > width) {
    const characters = [...text].slice(0, 4 * width);
    while (widthOf(characters.join('')) >= width) characters.pop();
    text = `${characters.join('')}…`;
  }
  return text + ' '.repeat(width - widthOf(text));
}

const terminalWidth = (): number =>
  (process.stdout.isTTY && process.stdout.columns) || Number(process.env.COLUMNS) || Infinity;

/** Lays out a table. If it is wider than `available`, the first column is narrowed first. */
export function table(
  rows: string[][],
  colourOf: (row: number, column: number) => Colour | undefined,
  available = terminalWidth(),
): string {
  const widths = (rows[0] ?? []).map((_, column) =>
    rows.reduce((most, row) => Math.max(most, widthOf(row[column] ?? '')), 1),
  );
  const total = (): number => widths.reduce((sum, width) => sum + width + 2, -2);
  // The terminal's last column stays empty, because a Windows console wraps a line that fills it.
  while (total() >= available && Math.max(...widths) > 2) {
    widths[widths[0]! > 20 ? 0 : widths.indexOf(Math.max(...widths))]! -= 1;
  }
  const line = (row: string[], index: number): string =>
    row
      .map((cell, column) => fit(cell, widths[column]!))
      .map((cell, column) =>
        paint(colourOf(index, column), column === row.length - 1 ? cell.trimEnd() : cell),
      )
      .join('  ');
  return rows.map(line).join('\n');
}
