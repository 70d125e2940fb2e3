// How each state of a bucket looks. The set is open: one that is not listed is shown by its name.

/** A colour, which only ever repeats what a sign or a word says. */
export type Tone = 'good' | 'busy' | 'warn' | 'bad' | 'plain';

export interface Look {
  sign: string;
  tone: Tone;
  meaning: string;
  /** The cluster's headline, if no bucket is in a state that is listed earlier. */
  headline?: string;
  /** Whether it uses up one of the losses that its group can take. Undefined if that is not known. */
  isOut?: boolean;
}

const out = (sign: string, tone: Tone, headline: string, meaning: string): Look => ({
  sign,
  tone,
  headline,
  meaning,
  isOut: true,
});
const busy = (sign: string, headline: string, meaning: string): Look => ({
  ...out(sign, 'busy', headline, meaning),
  isOut: false,
});

/** The worst first. */
export const LOOKS: ReadonlyMap<string, Look> = new Map([
  ['lost', out('✕', 'bad', 'Data lost', "past the group's parity, with nothing to wait for")],
  ['unavailable', out('?', 'bad', 'Buckets unavailable', 'it does not answer')],
  ['degraded', out('!', 'warn', 'Degraded', 'it has no node, so reads are decoded from parity')],
  ['missing', out('∅', 'warn', 'Parity missing', 'it has no node')],
  ['rebuilding', out('↻', 'warn', 'Rebuilding', 'from the rest of its group')],
  ['catching up', busy('≈', 'Catching up', 'a copy of a leaf is being compared with its buddy')],
  ['moving', busy('→', 'Moving buckets', 'to another node')],
  ['merging', busy('−', 'Merging', 'two buckets are becoming one')],
  ['splitting', busy('÷', 'Splitting', 'one bucket is becoming two')],
  ['filling', busy('+', 'Splitting', 'the new half of a split')],
  ['ready', { sign: '', tone: 'good', meaning: '', isOut: false }],
]);

export function lookOf(state: string): Look {
  return LOOKS.get(state) ?? { sign: '*', tone: 'plain', meaning: '' };
}

/** Lower is worse. An unknown state comes first, since it may be anything. */
export function rankOf(state: string): number {
  return [...LOOKS.keys()].indexOf(state);
}
