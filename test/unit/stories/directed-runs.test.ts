import { DIRECTED_RUNS } from '../../sim/directed-runs';

test.each(Object.entries(DIRECTED_RUNS))('the cluster does right with %s', (_name, run) =>
  expect(run()).resolves.toBeUndefined(),
);
