// Prints variable assignments in each shell's syntax, quoted so that no value is run as code.
import type { Variables } from '../child/variables';
import { toAscii } from '../host/ascii';
import { ourVariables } from '../host/variables';

function sh(name: string, value: string | undefined): string {
  if (value === undefined) return `unset ${name}`;
  return `export ${name}='${value.replaceAll("'", "'\\''")}'`;
}

/** Returns ASCII, because PowerShell decodes a program's output by the console's code page. */
function powershell(name: string, value: string | undefined): string {
  if (value === undefined) return `$env:${name} = $null`;
  const text = value
    .replaceAll("'", "''")
    .replace(/[^ -~]/g, (unit) => `' + [char]0x${unit.charCodeAt(0).toString(16)} + '`);
  return `$env:${name} = '${text}'`;
}

/**
 * cmd reads a batch file in the console's code page, which garbles a user name such as José, and
 * Node does not start if the path of its preload is garbled. cmd's variables are Unicode, so such
 * letters are written as substrings of %LOCALAPPDATA%, where the path comes from.
 */
function viaLocalAppData(text: string): string {
  return text.replace(/\P{ASCII}+/gu, (letters) => {
    const start = process.env.LOCALAPPDATA?.indexOf(letters) ?? -1;
    return start < 0 ? letters : `%LOCALAPPDATA:~${start},${letters.length}%`;
  });
}

/** Returns a line for a batch file. It does not work at the prompt, where % cannot be escaped. */
function cmd(name: string, value = ''): string {
  // In a batch file, Ctrl-Z ends a line too.
  if (['\r', '\n', '\x1a'].some((end) => value.includes(end)))
    throw new Error(`${name} holds a line break, which cmd cannot set.`);
  // A quote in the value suspends cmd's quoting until the next quote. Between the two, operators
  // such as & have to be escaped with a caret.
  const parts = value
    .replaceAll('%', '%%')
    .split('"')
    .map((part, index) => (index % 2 ? part.replace(/[&|<>^()]/g, '^$&') : part));
  return `@set "${name}=${viaLocalAppData(parts.join('"'))}"`;
}

/** If letters beyond ASCII remain, switches the console to UTF-8 for these lines, and back. */
function inUtf8(lines: string[]): string[] {
  if (lines.every((line) => /^\p{ASCII}*$/u.test(line))) return lines;
  const saved = ourVariables.codePage;
  return [
    `@for /f "tokens=2 delims=:." %%p in ('chcp') do @set "${saved}=%%p"`,
    '@chcp 65001 >nul',
    ...lines,
    `@chcp %${saved}% >nul`,
    `@set "${saved}="`,
  ];
}

const statements = { powershell, cmd, sh };
export type Shell = keyof typeof statements;
export const shells = Object.keys(statements) as Shell[];

export function scriptFor(shell: Shell, changes: Variables): string {
  const lines = Object.entries(changes).map(([name, value]) => statements[shell](name, value));
  return shell === 'cmd' ? `${inUtf8(lines).join('\r\n')}\r\n` : `${lines.join('\n')}\n`;
}

/** Returns ASCII, because PowerShell decodes a program's output by the console's code page. */
export function jsonFor(changes: Record<string, string | null | undefined>): string {
  return `${JSON.stringify(changes, null, 2).split('\n').map(toAscii).join('\n')}\n`;
}
