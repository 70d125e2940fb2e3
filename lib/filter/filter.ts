import { type CelResult, celType, isCelError, plan } from '@bufbuild/cel';
import { invalidArgument, messageOf } from '../errors';
import { check } from './check';
import { ENVIRONMENT, inUse } from './environment';
import { instrument } from './instrument';
import { MAX_RECORD_STEPS, meter, NODE_STEPS } from './meter';
import { Patterns } from './patterns';
import { countNodes, parseExpression, spellingOf } from './syntax';
import { Variables } from './variables';

const MAX_CAUSE_LENGTH = 200;
const MAX_SHOWN_KEY_BYTES = 64;

export interface Judgement {
  matches: boolean;
  /** Set if the expression is neither true nor false for the record. It makes one line, with the key and the cause. */
  whyUndecided?: () => string;
  steps: number;
}

export class Filter {
  private readonly patterns = new Patterns();
  private readonly evaluate: (variables: Variables) => CelResult;
  /** What a record costs apart from loops and long arguments. */
  private readonly baseSteps: number;

  constructor(expression: string) {
    try {
      const root = parseExpression(expression);
      check(root);
      instrument(root, this.patterns);
      this.baseSteps = NODE_STEPS * countNodes([root]);
      this.evaluate = plan(ENVIRONMENT, root) as (variables: unknown) => CelResult;
    } catch (error) {
      throw invalidArgument(`the filter is not valid: ${oneLine(messageOf(error))}`);
    }
  }

  /** Throws INVALID_ARGUMENT if the record takes too many steps. */
  judge(key: Buffer, value: Buffer): Judgement {
    const result = this.run(new Variables(key, value));
    // Running out of steps is an error, but `error || true` is true. So ask the meter, and not the result.
    if (meter.isSpent) {
      throw invalidArgument(
        `the filter takes more than ${MAX_RECORD_STEPS} steps for ${nameOf(key)}: ` +
          'simplify it, or leave that record out by its key',
      );
    }
    const { steps } = meter;
    if (typeof result === 'boolean') return { matches: result, steps };
    return { matches: false, steps, whyUndecided: () => `${nameOf(key)}: ${causeOf(result)}` };
  }

  private run(variables: Variables): CelResult {
    meter.reset();
    meter.charge(this.baseSteps);
    inUse.patterns = this.patterns;
    // The library makes an Error for each missing field, and a stack trace would be most of its cost.
    const { stackTraceLimit } = Error;
    Error.stackTraceLimit = 0;
    try {
      return this.evaluate(variables);
    } finally {
      Error.stackTraceLimit = stackTraceLimit;
    }
  }
}

function causeOf(result: CelResult): string {
  if (!isCelError(result)) return `the result is ${celType(result).name}, not bool`;
  return oneLine(result.message).replace(
    /^found no matching overload for '(.*?)' applied to '(.*)'$/,
    (_, name, types) =>
      `'${spellingOf(name)}' does not apply to ${name === '@matches' ? types.replace(', int', '') : types}`,
  );
}

function nameOf(key: Buffer): string {
  const shown = JSON.stringify(key.toString('utf8', 0, MAX_SHOWN_KEY_BYTES));
  return `key ${oneLine(shown)}${key.length > MAX_SHOWN_KEY_BYTES ? '...' : ''}`;
}

/** A cause may quote a record, and ends up on a terminal. */
function oneLine(text: string): string {
  const line = text.slice(0, MAX_CAUSE_LENGTH).replace(/[\p{Cc}\p{Cs}\p{Zl}\p{Zp}]+/gu, ' ');
  return text.length > MAX_CAUSE_LENGTH ? `${line}...` : line;
}
