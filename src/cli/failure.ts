/** Something that the user can put right. Its message is printed with no stack trace, and the exit code is 1. */
export class Failure extends Error {}

/** The code of one of Node's own errors, such as ENOENT. */
export function codeOf(error: unknown): string {
  return error instanceof Error && "code" in error ? String(error.code) : "";
}

/** `fetch` wraps the error that says what went wrong. */
export function innerError(error: unknown): unknown {
  return (error instanceof Error && error.cause) || error;
}
