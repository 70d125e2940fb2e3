const MAX_QUOTED_LENGTH = 60;
const MAX_LISTED_NAMES = 12;

/** Text from the input, made safe and short enough for a one-line message. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}…` : text);
}

export function listed(names: string[]): string {
  return names.slice(0, MAX_LISTED_NAMES).map(quoted).join(', ') + (names.length > MAX_LISTED_NAMES ? ', …' : '');
}

/** What to say of a line that is in the way and starts as comments often do. */
export function commentAdvice(line: string): string | undefined {
  const mark = /^(#|\/\/)/.exec(line)?.[0];
  return mark && `if lines that start with ${mark} are comments, pass --comment '${mark}'`;
}

/** The cause in a system error, without the code and the call that Node wraps it in. */
export function systemCause(error: unknown): string {
  const message = (error as Error).message;
  return /^E[A-Z]+: ([^,]+)/.exec(message)?.[1] ?? message;
}

/** Adds an account of what was done to an error's message. It keeps its class and code, which decide the exit code. */
export function withAccount(error: unknown, account: string): unknown {
  if (error instanceof Error) error.message = `${error.message.replace(/\.$/, '')}. ${account}`;
  return error;
}
