import { setTimeout as sleep } from 'node:timers/promises';

const MAX_PAUSE_MS = 400;

/**
 * Polls until `condition` gives something truthy, and returns that. An error counts as "not yet".
 * On a time-out, the message has the last error and whatever `explain` returns.
 */
export async function waitFor<T>(
  description: string,
  condition: () => T | Promise<T>,
  { timeoutMs = 60_000, explain }: { timeoutMs?: number; explain?: () => string | Promise<string> } = {},
): Promise<NonNullable<T>> {
  const deadlineMs = performance.now() + timeoutMs;
  for (let pauseMs = 5; ; pauseMs = Math.min(2 * pauseMs, 100)) {
    const startMs = performance.now();
    let lastError = '';
    try {
      const result = await condition();
      if (result) return result;
    } catch (error) {
      lastError = `\nlast error: ${error}`;
    }
    if (performance.now() > deadlineMs) {
      throw new Error(`waited ${timeoutMs} ms for ${description}${lastError}\n${(await explain?.()) ?? ''}`.trim());
    }
    // Asking a large cluster for its status takes processor time from the work that is being waited for.
    await sleep(Math.max(pauseMs, Math.min(3 * (performance.now() - startMs), MAX_PAUSE_MS)));
  }
}
