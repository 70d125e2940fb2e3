/** All who call while `ask` runs, or within `keptMs` of its end, get that one answer, or that one failure. */
export function shareAnswers<T>(ask: () => Promise<T>, keptMs: number): () => Promise<T> {
  let answer: Promise<T> | undefined;
  const forget = (): void => {
    answer = undefined;
  };
  return () => {
    answer ??= ask().finally(() => setTimeout(forget, keptMs).unref());
    return answer;
  };
}
