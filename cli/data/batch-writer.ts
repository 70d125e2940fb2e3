const MAX_BATCH_RECORDS = 2048;
const MAX_BATCH_BYTES = 4 * 1024 * 1024;

export interface KeyAndValue {
  key: Buffer;
  value: Buffer;
}

/**
 * Passes records to `write` in order, one batch at a time, and reads ahead to fill the next batch meanwhile.
 * A batch is whatever is ready, so a slow source is not kept waiting for one to fill.
 *
 * Returns or throws only when no write is running. If the source throws, all that it gave is written first.
 * If `write` throws, nothing more is written, and `stopReading` is called to wake a source that is waiting.
 */
export async function writeInBatches<T extends KeyAndValue>(
  source: AsyncIterable<T[]>,
  write: (batch: T[]) => Promise<void>,
  stopReading: () => void = () => {},
): Promise<void> {
  let ready: T[] = [];
  let readyBytes = 0;
  let running: Promise<void> | undefined;
  let failure: { error: unknown } | undefined;

  const writeReady = (): void => {
    running = undefined;
    if (ready.length === 0) return;
    const batch = ready;
    ready = [];
    readyBytes = 0;
    running = write(batch).then(writeReady, (error) => {
      running = undefined;
      failure = { error };
      stopReading();
    });
  };
  const finish = async (): Promise<void> => {
    while (running) await running;
    if (failure) throw failure.error;
  };

  try {
    for await (const records of source) {
      for (const record of records) {
        if (failure) break;
        ready.push(record);
        readyBytes += record.key.length + record.value.length;
        if (ready.length < MAX_BATCH_RECORDS && readyBytes < MAX_BATCH_BYTES) continue;
        if (running) await running;
        else writeReady();
      }
      if (failure) break;
      if (!running) writeReady();
    }
  } finally {
    await finish();
  }
}
