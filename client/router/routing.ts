import type { BucketLocation, ImageAdjustment, ScanResponse } from '../../lib/messages';
import type { Scope } from '../../lib/runtime/scope';
import type { Call, Calls } from '../calls';
import type { Scan } from './scan';
import type { BucketRequest, SessionHost, Sessions } from './sessions';
import type { TableView } from './table-view';

/** What differs between a hash table and an ordered one. */
export interface Routing {
  readonly sessions: Pick<Sessions<BucketRequest>, 'endSilent' | 'endAll' | 'close'>;
  /** A bucket that has the key. Undefined until the table is known and has buckets. */
  locationFor(view: TableView, key: Buffer): BucketLocation | undefined;
  /** Makes one attempt, and then ends the call or gives it back to the router. */
  send(call: Call, view: TableView, location: BucketLocation): void;
  /** Corrects the view, after a bucket has had to forward a request. */
  adjust(view: TableView, adjustment: ImageAdjustment): void;
  /** `onAdjustment` is told of splits that the scan comes across. */
  scan(scan: Scan, onAdjustment: (adjustment: ImageAdjustment) => void): AsyncIterable<ScanResponse>;
  /** Gives back the calls that have waited long, if another attempt would take another way. */
  watch(): void;
}

/** The router, as a routing sees it. */
export interface RoutingHost extends SessionHost {
  readonly scope: Scope;
  readonly calls: Calls;
  locationFor(view: TableView, key: Buffer): BucketLocation | undefined;
  /** Makes a new attempt at once. */
  send(call: Call): void;
  /** The same, after an attempt that may have been applied. */
  resend(call: Call): void;
  /** Makes a new attempt after a short wait, with a new map. */
  retry(call: Call, view: TableView, obstacle: string, unreachableAddress?: string): void;
}
