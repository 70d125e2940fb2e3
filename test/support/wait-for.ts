import { setTimeout as sleep } from 'node:timers/promises';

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
    await sleep(pauseMs);
  }
}
