export interface Command {
  usage: string;
  summary: string;
  /** For `COMMAND --help`. */
  details: string;
  /** Gives the exit code. */
  execute(args: string[]): number | Promise<number>;
}

export class UsageError extends Error {}
