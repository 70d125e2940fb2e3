const specimens: object[] = [];

/**
 * For classes on a hot path whose instances are all short-lived. A full collection that finds none of them forgets
 * their shape, and with it every optimized function that has handled one. Compiling those again takes seconds of load.
 */
export function keepShapeOf(specimen: object): void {
  specimens.push(specimen);
}
