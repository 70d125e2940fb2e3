/** Half a page is lost at the end of each slab, and up to a whole slab at the end of a bucket. */
const PAGES_A_SLAB = 64;
/** So that little is lost after the last of a slab's large records. */
const LEAST_PAGES_A_SLAB = 8;
/** A slab is emptied once this share of it is holes, or the second while more keep coming. */
const MOST_HOLES = 1 / 32;
const MOST_HOLES_IN_FLUX = 1 / 2;
const PAGES_A_STEP = 32;

/** Where a page is listed: `list[index]`. */
interface Holder {
  list: (Buffer | undefined)[];
  index: number;
}

class Slab {
  readonly memory: ArrayBufferLike;
  readonly pages = new Map<Buffer, Holder>();
  /** What lies past this is not touched, and so mostly takes no memory. */
  usedBytes = 0;
  holeBytes = 0;
  /** By length. */
  readonly holes = new Map<number, Buffer[]>();

  constructor(bytes: number) {
    this.memory = Buffer.allocUnsafeSlow(bytes).buffer;
  }
}

/**
 * The memory behind one bucket's pages. Pages that came from malloc one by one would lie among the buffers of requests, and
 * the gaps that those and a split leave would be too ragged to give back. A slab goes back to the system whole, so
 * the pages of one that has many holes are moved to another.
 */
export class Slabs {
  private readonly slabs = new Map<ArrayBufferLike, Slab>();
  private newest: Slab | undefined;
  private leaving: Slab | undefined;
  private hasFreed = false;

  constructor(private readonly pageBytes: number) {}

  /** Of memory that has been touched. */
  get residentBytes(): number {
    return [...this.slabs.values()].reduce((sum, { usedBytes }) => sum + usedBytes, 0);
  }

  /** Puts a page of zeros at `list[index]`. `tidy` may put another with the same contents in its place. */
  allocate(list: Holder['list'], index: number, bytes: number): Buffer {
    const page = (this.takeHole(bytes) ?? this.takeFresh(bytes)).fill(0);
    this.slabs.get(page.buffer)?.pages.set(page, { list, index });
    list[index] = page;
    return page;
  }

  free(page: Buffer): void {
    const slab = this.slabs.get(page.buffer);
    if (!slab?.pages.delete(page)) return;
    this.hasFreed = true;
    slab.holeBytes += page.length;
    if (!slab.holes.get(page.length)?.push(page)) slab.holes.set(page.length, [page]);
    if (slab.pages.size > 0 || (slab === this.newest && !this.isWasteful(slab, MOST_HOLES))) return;
    this.slabs.delete(slab.memory);
    if (slab === this.newest) this.newest = undefined;
    if (slab === this.leaving) this.leaving = undefined;
  }

  /** Call at each tick. It moves a few pages, so nobody may hold on to one. */
  tidy(): void {
    const share = this.hasFreed ? MOST_HOLES_IN_FLUX : MOST_HOLES;
    this.leaving ??= [...this.slabs.values()].find((slab) => this.isWasteful(slab, share));
    if (this.leaving === this.newest) this.newest = undefined;
    for (const [page, { list, index }] of [...(this.leaving?.pages ?? [])].slice(0, PAGES_A_STEP)) {
      this.allocate(list, index, page.length).set(page);
      this.free(page);
    }
    this.hasFreed = false;
  }

  private isWasteful({ holeBytes, memory }: Slab, share: number): boolean {
    return holeBytes > share * memory.byteLength;
  }

  private takeHole(bytes: number): Buffer | undefined {
    for (const slab of this.slabs.values()) {
      const hole = slab === this.leaving ? undefined : slab.holes.get(bytes)?.pop();
      if (hole === undefined) continue;
      slab.holeBytes -= bytes;
      return hole;
    }
    return undefined;
  }

  private takeFresh(bytes: number): Buffer {
    let slab = this.newest;
    if (slab === undefined || slab.usedBytes + bytes > slab.memory.byteLength) {
      slab = new Slab(Math.max(LEAST_PAGES_A_SLAB * bytes, PAGES_A_SLAB * this.pageBytes));
      this.slabs.set(slab.memory, slab);
      this.newest = slab;
    }
    slab.usedBytes += bytes;
    return Buffer.from(slab.memory, slab.usedBytes - bytes, bytes);
  }
}
