// What main.ts needs from each command.
export interface Command {
  usage: string;
  summary: string;
  /** The text that `COMMAND --help` prints after the summary. */
  details: string;
  /** Returns the exit code. */
  execute(args: string[]): number | Promise<number>;
}

/** A mistake in the arguments. main.ts prints the command's usage, and exits with 2. */
export class UsageError extends Error {}
