type Trim = (padBytes: number) => number;

let trim: Trim | undefined;

/**
 * Gives the system the pages that malloc holds free, and returns whether there were any. By itself glibc gives back only
 * the end of its heap, where one small block keeps all the buffers of a burst. Does nothing without glibc, or without the
 * optional package that calls it.
 */
export function releaseFreeMemory(): boolean {
  trim ??= findTrim();
  return trim(0) !== 0;
}

function findTrim(): Trim {
  try {
    return require('koffi').load('libc.so.6').func('int malloc_trim(size_t)');
  } catch {
    return () => 0;
  }
}
