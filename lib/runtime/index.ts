// The machine as services see it: time, randomness, disk and network. They reach it in no other way, which is what
// lets the simulator run them unchanged. lib/runtime/system has the real one.
import type { Registry } from 'prom-client';
import type { Network, Route } from '../rpc';

/** Everything that a service may use of the machine. The simulator supplies its own. */
export interface Runtime extends ClientRuntime {
  disk: Disk;
  log: Logger;
  /** @internal Left out of the declarations, which would otherwise make the client's package need prom-client. */
  metrics: Registry;
}

export interface ClientRuntime {
  clock: Clock;
  random: Random;
  network: Network;
}

export interface Clock {
  /** Monotonic. It keeps running while the process is paused, and may drift from other machines'. */
  nowMs(): number;
  /** Whole milliseconds since 1970. It may jump, so no lease depends on it. */
  wallMs(): number;
  after(delayMs: number, action: () => void): Timer;
  /** Runs once the input that is ready now has been handled, which is what makes batches without a timer. */
  soon(action: () => void): void;
}

export interface Timer {
  cancel(): void;
}

export interface Random {
  /** From 0 to 2³² − 1. */
  uint32(): number;
}

export interface Logger {
  debug(fields: object, message: string): void;
  info(fields: object, message: string): void;
  warn(fields: object, message: string): void;
  error(fields: object, message: string): void;
}

/**
 * Files, with the durability rules of POSIX: bytes last once their file is synced, and names once their
 * directory is. Failures reject with an error whose message names the cause.
 */
export interface Disk {
  /** Creates the directory and its parents if need be, and syncs what it created. */
  makeDirectory(path: string): Promise<void>;
  /** The names in a directory; none if it does not exist. */
  list(directory: string): Promise<string[]>;
  /** Up to `length` bytes from `offset` (by default the whole file), or undefined if there is no such file. */
  read(path: string, offset?: number, length?: number): Promise<Buffer | undefined>;
  /** Opens a file for appending, after creating it or cutting it to `keepBytes`. */
  openForAppend(path: string, keepBytes: number): Promise<AppendFile>;
  /** Replaces a whole file atomically and durably. */
  replace(path: string, contents: Uint8Array): Promise<void>;
  /** Creates a whole file atomically and durably. False if the name is taken. */
  create(path: string, contents: Uint8Array): Promise<boolean>;
  /** Removes a file or a directory tree, if it exists. */
  remove(path: string): Promise<void>;
  syncDirectory(path: string): Promise<void>;
  /**
   * Claims a directory until the returned function is called or the process ends, however it ends.
   * Undefined if a live process has it.
   */
  lock(directory: string): Promise<(() => Promise<void>) | undefined>;
}

export interface AppendFile {
  append(chunks: Uint8Array[]): Promise<void>;
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** Where a process turned out to be, known once it listens. */
export interface ProcessAddress {
  address: string;
  metricsUrl: string;
  pid: number;
}

/** One process's worth of behaviour. Its host listens on `routes`, and then calls `start`. */
export interface Service {
  readonly routes: Route[];
  /** Rejects with a one-line reason if the service cannot run as configured. */
  start(where: ProcessAddress): Promise<void>;
  /** Undefined if the service can do its work, and the next process of its kind may be stopped. */
  whyNotReady?(): string | undefined;
  /** Hands the service's work to others ahead of a planned stop. Always ends. */
  drain?(): Promise<void>;
  stop(): Promise<void>;
}

export function randomId(random: Random): string {
  const half = (): string => random.uint32().toString(16).padStart(8, '0');
  return half() + half();
}

export function sleep(clock: Clock, delayMs: number): Promise<void> {
  return new Promise((resolve) => clock.after(delayMs, resolve));
}

/** Lets waiting input go first, between the slices of a long job. */
export function yieldTurn(clock: Clock): Promise<void> {
  return new Promise((resolve) => clock.soon(resolve));
}

export function every(clock: Clock, periodMs: number, action: () => void): Timer {
  const tick = (): void => {
    timer = clock.after(periodMs, tick);
    action();
  };
  let timer = clock.after(periodMs, tick);
  return { cancel: () => timer.cancel() };
}

/** Returns a trigger that runs `action` soon, once for any number of calls until then. */
export function coalesced(clock: Clock, action: () => void): () => void {
  let scheduled = false;
  const run = (): void => {
    scheduled = false;
    action();
  };
  return () => {
    if (scheduled) return;
    scheduled = true;
    clock.soon(run);
  };
}
