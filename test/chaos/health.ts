// When the cluster counts as having got over a fault.
import type { GetStatusResponse } from '../../client';
import { type Host, SERVERS } from './hosts';

const WHOLE = ['ready', 'splitting', 'filling'];
/** A split shows these too: a new bucket until its node has made it, and a leaf until its copies have compared. */
const ALSO_IN_SPLITS = ['unavailable', 'catching up'];

function allAnswer({ nodes, voting }: GetStatusResponse): boolean {
  const isUp = ({ name }: Host): boolean => nodes.some(({ id, state }) => id === name && state === 'up');
  return SERVERS.every(isUp) && voting?.mode !== 'down';
}

export function isHealthy(status: GetStatusResponse): boolean {
  return status.healthy && allAnswer(status);
}

/**
 * A condition for one heal, to be asked of each status in turn. Under this load splits follow each other closely, most of
 * all after a fault has held them up, so there may be no moment at which all buckets are whole. It is enough that each
 * has been whole since every server answered.
 */
export function watchHealing(): (status: GetStatusResponse) => boolean {
  let awaited: string[] | undefined;
  return (status) => {
    if (!allAnswer(status) || status.tables.length === 0) {
      awaited = undefined;
      return false;
    }
    const troubled = troubledBuckets(status);
    awaited = (awaited ?? [...troubled.keys()]).filter((name) => troubled.has(name));
    return awaited.length === 0 && [...troubled.values()].every((state) => ALSO_IN_SPLITS.includes(state));
  };
}

/** Their states, by name. A leaf's group is its place among the leaves, which a split changes. */
function troubledBuckets({ tables }: GetStatusResponse): Map<string, string> {
  const entries = tables.flatMap(({ name, buckets }) =>
    buckets
      .filter(({ state }) => !WHOLE.includes(state))
      .map(
        ({ kind, group, index, state }) => [`${name} ${kind} ${index} ${kind === 'leaf' ? '' : group}`, state] as const,
      ),
  );
  return new Map(entries);
}
