// Finds the mistakes that show without a record. The library would report them only as an error for each record.
import { SIGNATURES } from './environment';
import { type Call, childrenOf, type Expr, type Loop, present, spellingOf } from './syntax';
import { VARIABLE_TYPES } from './variables';

/** The types that a part of the expression may have. `dyn` is any. */
type Types = string[];
type Names = ReadonlyMap<string, string>;

const TYPE_NAMES = ['bool', 'bytes', 'double', 'int', 'list', 'map', 'null_type', 'string', 'type', 'uint'];
const GLOBALS: Names = new Map([...VARIABLE_TYPES, ...TYPE_NAMES.map((name) => [name, 'type'] as const)]);

export function check(root: Expr): void {
  expect('bool', typesOf(root, GLOBALS), 'its result');
}

function mayBe(type: string, types: Types): boolean {
  return type === 'dyn' || types.includes('dyn') || types.includes(type);
}

function expect(type: string, types: Types, what: string): void {
  if (!mayBe(type, types)) throw new Error(`${what} must be a ${type}, not ${types.join(' or ')}`);
}

function typesOf(node: Expr, names: Names): Types {
  const kind = node.exprKind;
  if (kind.case === 'comprehensionExpr') return typesOfLoop(kind.value, names);
  const children = childrenOf(node).map((child) => typesOf(child, names));
  switch (kind.case) {
    case 'constExpr':
      return [
        String(kind.value.constantKind.case)
          .replace(/(64)?Value$/, '')
          .replace('null', 'null_type'),
      ];
    case 'identExpr': {
      const { name } = kind.value;
      const type = names.get(name);
      if (type !== undefined) return [type];
      throw new Error(`unknown name ${name}: a field is value.${name}, and a string needs quotes`);
    }
    case 'selectExpr':
      expect('map', children[0], `what comes before .${kind.value.field}`);
      return [kind.value.testOnly ? 'bool' : 'dyn'];
    case 'callExpr':
      return typesOfCall(kind.value, children);
    case 'structExpr':
      if (kind.value.messageName !== '') throw new Error(`unknown type ${kind.value.messageName}`);
      return ['map'];
    default:
      return ['list'];
  }
}

function typesOfLoop(loop: Loop, names: Names): Types {
  const [range, start] = present(loop.iterRange, loop.accuInit).map((part) => typesOf(part, names));
  if (!mayBe('map', range)) expect('list', range, `what ${loop.iterVar} runs over`);
  const inner = new Map([...names, [loop.iterVar, 'dyn'], [loop.accuVar, start[0]]]);
  return present(loop.loopCondition, loop.loopStep, loop.result).map((part) => typesOf(part, inner))[2];
}

function typesOfCall(call: Call, operands: Types[]): Types {
  switch (call.function) {
    case '_&&_':
    case '_||_':
    case '@not_strictly_false':
      for (const types of operands) expect('bool', types, 'a condition');
      return ['bool'];
    case '_?_:_':
      expect('bool', operands[0], 'a condition');
      return [...new Set([...operands[1], ...operands[2]])];
    case '_[_]':
      if (!mayBe('map', operands[0])) expect('list', operands[0], 'what comes before [');
      return ['dyn'];
    default:
      return typesOfOverloads(call, operands);
  }
}

function typesOfOverloads(call: Call, operands: Types[]): Types {
  const name = spellingOf(call.function);
  const overloads = SIGNATURES.get(call.function);
  if (name === 'has') throw new Error('has() takes a field, as in has(value.name)');
  if (overloads === undefined) throw new Error(`unknown function ${call.function}, or wrong arguments for it`);
  const fitting = overloads.filter(({ target, arguments: parameters }) => {
    const wanted = target === undefined ? parameters : [target, ...parameters];
    if ((target === undefined) !== (call.target === undefined) || wanted.length !== operands.length) return false;
    return wanted.every((type, index) => mayBe(type.name, operands[index]));
  });
  if (fitting.length > 0) return [...new Set(fitting.map(({ result }) => result.name))];
  const given = operands.map((types) => types.join(' or '));
  const receiver = call.target === undefined ? '' : `${given.shift()}.`;
  throw new Error(`'${name}' does not apply to ${receiver}(${given.join(', ')})`);
}
