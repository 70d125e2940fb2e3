/** The gRPC status codes, repeated here so that code above the transport does not import it. */
export enum StatusCode {
  OK = 0,
  CANCELLED = 1,
  UNKNOWN = 2,
  INVALID_ARGUMENT = 3,
  DEADLINE_EXCEEDED = 4,
  NOT_FOUND = 5,
  ALREADY_EXISTS = 6,
  PERMISSION_DENIED = 7,
  RESOURCE_EXHAUSTED = 8,
  FAILED_PRECONDITION = 9,
  ABORTED = 10,
  OUT_OF_RANGE = 11,
  UNIMPLEMENTED = 12,
  INTERNAL = 13,
  UNAVAILABLE = 14,
  DATA_LOSS = 15,
  UNAUTHENTICATED = 16,
}

/** An error that crosses the network: a status code and one line that names the cause. */
export class LhstarError extends Error {
  constructor(
    readonly code: StatusCode,
    message: string,
  ) {
    super(message);
    this.name = new.target.name;
  }

  /** What a gRPC caller gets beside the status, so that no program has to parse the message. */
  trailers(): Record<string, string> {
    return {};
  }
}

export function unavailable(message: string): LhstarError {
  return new LhstarError(StatusCode.UNAVAILABLE, message);
}

export function invalidArgument(message: string): LhstarError {
  return new LhstarError(StatusCode.INVALID_ARGUMENT, message);
}

export function noSuchTable(name: string): LhstarError {
  return new LhstarError(StatusCode.NOT_FOUND, `there is no table ${JSON.stringify(name)}`);
}

export function hasCode(error: unknown, code: StatusCode): boolean {
  return error instanceof LhstarError && error.code === code;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

/** A bug. It stops the bucket in which it is thrown, and anywhere else it ends the process. */
export class BrokenInvariant extends Error {}

/** Stays on in production. */
export function assert(condition: unknown, invariant: string): asserts condition {
  if (!condition) throw new BrokenInvariant(`broken invariant: ${invariant}`);
}

/** A message field that proto3 makes optional, but that the sender must set. */
export function required<T>(field: T | undefined, name: string): T {
  if (field === undefined) throw invalidArgument(`${name} is missing`);
  return field;
}
