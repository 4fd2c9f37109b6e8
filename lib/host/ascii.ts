/** Writes each match of the pattern as `\uXXXX`. It must match one UTF-16 code unit at a time. */
export function escapeMatches(text: string, pattern: RegExp): string {
  return text.replace(pattern, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/**
 * Writes every character outside printable ASCII as `\uXXXX`. This is for text that a program reads
 * in an unknown encoding. Text for a person goes through printable(), which keeps accented letters.
 */
export function toAscii(text: string): string {
  return escapeMatches(text, /[^ -~]/g);
}
