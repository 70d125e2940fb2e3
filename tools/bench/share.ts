/** Deals the numbers below `count` out to the loops, so that no two ever write the same record. */
export function shareOf(loop: number, turn: number, inFlight: number, count: number): number {
  return loop + inFlight * (turn % Math.floor(count / inFlight));
}
