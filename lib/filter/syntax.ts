// The library's syntax tree.
import { parse } from '@bufbuild/cel';
import { messageOf } from '../errors';

export const MAX_EXPRESSION_BYTES = 4096;
export const MAX_EXPRESSION_DEPTH = 64;

export type Expr = ReturnType<typeof parse>['expr'];
type Kind<Case> = Extract<Expr['exprKind'], { case: Case }>['value'];
export type Call = Kind<'callExpr'>;
export type Loop = Kind<'comprehensionExpr'>;

const TOO_DEEP = `it is nested more than ${MAX_EXPRESSION_DEPTH} deep`;

export function parseExpression(text: string): Expr {
  const bytes = Buffer.byteLength(text);
  if (bytes > MAX_EXPRESSION_BYTES) throw new Error(`it has ${bytes} bytes; the limit is ${MAX_EXPRESSION_BYTES}`);
  if (text.trim() === '') throw new Error('it is empty');
  let root: Expr;
  try {
    root = parse(text).expr;
  } catch (error) {
    // The parser recurses, and runs out of stack some hundreds of brackets down.
    if (error instanceof RangeError) throw new Error(TOO_DEEP);
    throw new Error(messageOf(error).replace(/^<input>:(\d+):(\d+)/, 'line $1, column $2'));
  }
  checkDepth(root, 1);
  return root;
}

function checkDepth(node: Expr, depth: number): void {
  if (depth > MAX_EXPRESSION_DEPTH) throw new Error(TOO_DEEP);
  for (const child of childrenOf(node)) checkDepth(child, depth + 1);
}

export function childrenOf({ exprKind: kind }: Expr): Expr[] {
  switch (kind.case) {
    case 'selectExpr':
      return present(kind.value.operand);
    case 'callExpr':
      return present(kind.value.target, ...kind.value.args);
    case 'listExpr':
      return kind.value.elements;
    case 'structExpr':
      return kind.value.entries.flatMap(({ keyKind, value }) =>
        present(keyKind.case === 'mapKey' ? keyKind.value : undefined, value),
      );
    case 'comprehensionExpr': {
      const { iterRange, accuInit, loopCondition, loopStep, result } = kind.value;
      return present(iterRange, accuInit, loopCondition, loopStep, result);
    }
    default:
      return [];
  }
}

export function present(...nodes: (Expr | undefined)[]): Expr[] {
  return nodes.filter((node) => node !== undefined);
}

export function countNodes(nodes: Expr[]): number {
  return nodes.reduce((count, node) => count + 1 + countNodes(childrenOf(node)), 0);
}

export function callOf(name: string, ...args: (Expr | undefined)[]): Expr {
  const value: Call = { $typeName: 'cel.expr.Expr.Call', function: name, args: present(...args) };
  return { $typeName: 'cel.expr.Expr', id: 0n, exprKind: { case: 'callExpr', value } };
}

export function constantOf(value: string | number): Expr {
  const constantKind =
    typeof value === 'string'
      ? { case: 'stringValue' as const, value }
      : { case: 'int64Value' as const, value: BigInt(value) };
  const exprKind = { case: 'constExpr' as const, value: { $typeName: 'cel.expr.Constant' as const, constantKind } };
  return { $typeName: 'cel.expr.Expr', id: 0n, exprKind };
}

export function stringIn({ exprKind: kind }: Expr): string | undefined {
  return kind.case === 'constExpr' && kind.value.constantKind.case === 'stringValue'
    ? kind.value.constantKind.value
    : undefined;
}

/** `_>=_` and `@in` as the user wrote them. */
export function spellingOf(name: string): string {
  return name.replace(/^[@_]|_$/g, '');
}
