// Rewrites a checked expression, so that the work which the library does outside of functions is metered too.
import { NODE_STEPS } from './meter';
import type { Patterns } from './patterns';
import { type Call, callOf, childrenOf, constantOf, countNodes, type Expr, present, stringIn } from './syntax';

/** Changes the tree in place, and compiles its regular expressions into `patterns`. */
export function instrument(node: Expr, patterns: Patterns): void {
  for (const child of childrenOf(node)) instrument(child, patterns);
  const kind = node.exprKind;
  if (kind.case === 'comprehensionExpr') {
    const loop = kind.value;
    const steps = NODE_STEPS * countNodes(present(loop.loopCondition, loop.loopStep));
    loop.iterRange = callOf('@range', loop.iterRange);
    loop.loopCondition = callOf('@turn', loop.loopCondition, constantOf(steps));
  } else if (kind.case === 'structExpr') {
    for (const { keyKind } of kind.value.entries) {
      if (keyKind.case === 'mapKey') keyKind.value = callOf('@key', keyKind.value);
    }
  } else if (kind.case === 'selectExpr' && kind.value.testOnly) {
    node.exprKind = callOf('@has', kind.value.operand, constantOf(kind.value.field)).exprKind;
  } else if (kind.case === 'selectExpr' && kind.value.operand?.exprKind.case === 'identExpr') {
    kind.value.operand = callOf('@variable', kind.value.operand);
  } else if (kind.case === 'callExpr') {
    node.exprKind = replacementOf(kind.value, patterns)?.exprKind ?? kind;
  }
}

function replacementOf({ function: name, target, args }: Call, patterns: Patterns): Expr | undefined {
  const [first, second] = args;
  if (name === '_[_]') return callOf('@index', first, callOf('@key', second));
  if (name === '_+_' && isAccumulator(first) && second.exprKind.case === 'listExpr') {
    // This is how map() and filter() add an element. As a sum of lists it would take quadratic time.
    return callOf('@append', first, second.exprKind.value.elements[0]);
  }
  if (name !== 'matches') return undefined;
  const pattern = stringIn(first);
  if (pattern === undefined) throw new Error('the pattern of matches() must be a string in quotes');
  return callOf('@matches', target, constantOf(patterns.add(pattern)));
}

function isAccumulator({ exprKind: kind }: Expr): boolean {
  return kind.case === 'identExpr' && kind.value.name === '@result';
}
