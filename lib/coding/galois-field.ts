import { assert } from '../errors';

/** GF(2^bits) by logarithm tables (LH*RS §2.3.1). Elements are the integers below `size`; addition is XOR. */
export class GaloisField {
  readonly size: number;
  private readonly logarithms: Uint8Array;
  /** Two periods long, so that a sum of two logarithms needs no reduction. */
  private readonly powers: Uint8Array;

  /** `polynomial` includes its leading term: x⁴+x+1 is 0b10011. */
  constructor(bits: number, polynomial: number) {
    assert(bits >= 1 && bits <= 8, 'a field element has 1 to 8 bits');
    assert(polynomial >> bits === 1, `the field's polynomial has degree ${bits}`);
    this.size = 1 << bits;
    const period = this.size - 1;
    this.logarithms = new Uint8Array(this.size);
    this.powers = new Uint8Array(2 * period);
    let element = 1;
    for (let exponent = 0; exponent < period; exponent++) {
      this.logarithms[element] = exponent;
      this.powers[exponent] = element;
      this.powers[exponent + period] = element;
      element <<= 1;
      if (element >= this.size) element ^= polynomial;
      assert((element === 1) === (exponent === period - 1), "the field's polynomial is primitive");
    }
  }

  /** To the base 2, which is the polynomial x. */
  logarithm(element: number): number {
    assert(element !== 0, 'zero has no logarithm');
    return this.logarithms[element];
  }

  multiply(left: number, right: number): number {
    if (left === 0 || right === 0) return 0;
    return this.powers[this.logarithms[left] + this.logarithms[right]];
  }

  divide(dividend: number, divisor: number): number {
    assert(divisor !== 0, 'a divisor is not zero');
    if (dividend === 0) return 0;
    return this.powers[this.logarithms[dividend] + this.size - 1 - this.logarithms[divisor]];
  }
}

/** x⁸+x⁴+x³+x²+1. Stored parity depends on this choice. */
export const GF256 = new GaloisField(8, 0x11d);
