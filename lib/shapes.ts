const specimens: object[] = [];

/**
 * Keeps one instance of a class alive. If all instances of a class are short-lived, a full collection finds none, and V8
 * forgets their shape, and with it every optimized function that has handled one. Recompiling takes seconds of load.
 */
export function keepShapeOf(specimen: object): void {
  specimens.push(specimen);
}
