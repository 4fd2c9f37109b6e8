/**
 * Writes every character outside printable ASCII as `\uXXXX`. This is for text that a program reads
 * in an unknown encoding. Text for a person goes through printable(), which keeps accented letters.
 */
export function toAscii(text: string): string {
  return text.replace(
    /[^ -~]/g,
    (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}
