// Who may call what. A token stands for a principal, which has rights on tables (tokens.ts), and each public method has a
// rule that names the right it takes (rules.ts). A peer, one of the cluster's own processes, may call anything.
// A call is judged before its request is read, again with each message, and again whenever the tokens change.
import { LhstarError, StatusCode, unavailable } from '../errors';
import {
  audienceOf,
  type CallContext,
  type CallerCredentials,
  type Receiver,
  type Route,
  type ServerSender,
} from '../rpc';
import { type AccessContext, RULES, type Rule } from './rules';
import type { Principal, Tokens } from './tokens';

type RouteOf<Kind> = Extract<Route, { kind: Kind }>;

/** Whose tokens do not matter: a process of the cluster, or anybody if there is no token file. */
const UNRESTRICTED = undefined;

/** Wraps a service's routes, so the service knows nothing of tokens. */
export class Access {
  private found = new WeakMap<CallerCredentials, Principal>();
  private readonly openStreams = new Set<() => void>();

  /** Without `tokens`, anybody may call the public methods. */
  constructor(
    private tokens: Tokens | undefined,
    private readonly tableNameOf: AccessContext['tableNameOf'] = () => undefined,
  ) {}

  /** Takes effect at once, also for streams and scans that are open. */
  setTokens(tokens: Tokens): void {
    this.tokens = tokens;
    this.found = new WeakMap();
    for (const recheck of this.openStreams) recheck();
  }

  /** What can be judged before the request is read. Throws the refusal. */
  admit(path: string, caller: CallerCredentials | undefined): Principal | typeof UNRESTRICTED {
    const audience = audienceOf(path);
    if (caller?.isPeer || audience === 'health') return UNRESTRICTED;
    if (caller === undefined || (audience !== 'reflection' && !RULES.has(path))) {
      const code = caller?.token === undefined ? StatusCode.UNAUTHENTICATED : StatusCode.PERMISSION_DENIED;
      throw new LhstarError(code, "this method takes the certificate of one of the cluster's own processes");
    }
    if (this.tokens === undefined) return UNRESTRICTED;
    if (caller.token === undefined) throw new LhstarError(StatusCode.UNAUTHENTICATED, 'this cluster takes a token');
    const principal = this.found.get(caller) ?? this.tokens.find(caller.token);
    if (principal === undefined) throw new LhstarError(StatusCode.UNAUTHENTICATED, 'the token is unknown or revoked');
    this.found.set(caller, principal);
    return principal;
  }

  guard(routes: Route[]): Route[] {
    return routes.map((route): Route => {
      if (route.kind === 'unary') return { ...route, handler: this.answerOnce.bind(this, route) };
      if (route.kind === 'iterate') return { ...route, handler: this.answerMany.bind(this, route) };
      return { ...route, handler: this.accept.bind(this, route) };
    });
  }

  private judge(
    { method }: Route,
    caller: CallerCredentials | undefined,
  ): { access: AccessContext; rule: Rule } | typeof UNRESTRICTED {
    const principal = this.admit(method.path, caller);
    return principal && { access: { principal, tableNameOf: this.tableNameOf }, rule: RULES.get(method.path) as Rule };
  }

  private answerOnce(route: RouteOf<'unary'>, request: unknown, context: CallContext): unknown {
    const judged = this.judge(route, context.caller);
    judged?.rule.check?.(judged.access, request);
    if (judged?.rule.around === undefined) return route.handler(request, context);
    return judged.rule.around(judged.access, request, async (allowed) => route.handler(allowed, context));
  }

  private async *answerMany(route: RouteOf<'iterate'>, request: unknown, context: CallContext): AsyncIterable<unknown> {
    const check = (): void => {
      const judged = this.judge(route, context.caller);
      judged?.rule.check?.(judged.access, request);
    };
    check();
    for await (const response of route.handler(request, context)) {
      check();
      yield response;
    }
  }

  private accept(route: RouteOf<'stream'>, sender: ServerSender<unknown>): Receiver<unknown> {
    if (this.judge(route, sender.caller) === UNRESTRICTED) return route.handler(sender);
    const recheck = (): void => {
      try {
        this.judge(route, sender.caller);
      } catch {
        // Not UNAUTHENTICATED, which says that nothing was done: writes on this stream may have been applied.
        const error = unavailable('the token was revoked while its stream was open');
        this.openStreams.delete(recheck);
        sender.close(error);
        receiver.end(error);
      }
    };
    const receiver = route.handler(withCloseHook(sender, () => this.openStreams.delete(recheck)));
    this.openStreams.add(recheck);
    return {
      message: (request) => {
        const judged = this.judge(route, sender.caller);
        const refusals = judged?.rule.removeDenied?.(judged.access, request);
        if (refusals !== undefined) sender.send(refusals);
        receiver.message(request);
      },
      halfClosed: () => receiver.halfClosed?.(),
      end: (error) => {
        if (this.openStreams.delete(recheck)) receiver.end(error);
      },
    };
  }
}

function withCloseHook(sender: ServerSender<unknown>, onClose: () => void): ServerSender<unknown> {
  return {
    get unsentBytes() {
      return sender.unsentBytes;
    },
    send: (message) => sender.send(message),
    whenSent: (action) => sender.whenSent(action),
    setReading: (reading) => sender.setReading(reading),
    close: (error) => {
      onClose();
      sender.close(error);
    },
  };
}
