import type { Undecided } from '../client';
import { counted } from './output';

export const WHERE_HELP = "only records for which this CEL expression is true, such as 'value.age > 30'";

export function describeUndecided({ count, example }: Undecided): string {
  return `left out ${counted(count, 'record')} for which the filter is neither true nor false, such as ${example}`;
}
