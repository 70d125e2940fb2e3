// The page of commands and flags, from the program that `lhstar` runs.
import { Command, Help, type Option } from 'commander';
import { createProgram } from '../../cli/program';
import { addTableOptions } from '../../cli/table-options';
import { code, page, sentence, table } from './markdown';

const help = new Help();
/** Several commands take these, so they are listed once. */
const TABLE_OPTIONS = addTableOptions(new Command()).options;

export function commandsPage(): string {
  const program = createProgram();
  return page('Commands and flags', 'cli/', [
    '[The command line](../cli.md) has the exit codes, the units and the forms of output.',
    '## Flags of every command',
    flagTable(program.options),
    '## Table options',
    '[Concepts](../concepts.md) and [growth](../growth.md) explain these.',
    flagTable(TABLE_OPTIONS),
    ...actionsUnder(program).flatMap(describeCommand),
  ]);
}

function actionsUnder(parent: Command): Command[] {
  const shown = help.visibleCommands(parent).filter((command) => parent.commands.includes(command));
  return shown.flatMap((command) => (command.commands.length > 0 ? actionsUnder(command) : [command]));
}

function nameOf(command: Command): string {
  return command.parent ? `${nameOf(command.parent)} ${command.name()}` : command.name();
}

function describeCommand(command: Command): string[] {
  const isTableOption = (option: Option): boolean => TABLE_OPTIONS.some(({ flags }) => flags === option.flags);
  const takesAll = command.options.filter(isTableOption).length === TABLE_OPTIONS.length;
  const argumentRows = command.registeredArguments
    .map((argument) => [code(argument.name()), help.argumentDescription(argument)])
    .filter(([, meaning]) => meaning !== '');
  return [
    `## ${nameOf(command)}`,
    code(help.commandUsage(command)),
    sentence(command.description()) + (takesAll ? ' It takes the [table options](#table-options).' : ''),
    table(['Argument', 'Meaning'], argumentRows),
    flagTable(command.options.filter((option) => !(takesAll && isTableOption(option)))),
  ];
}

function flagTable(options: readonly Option[]): string {
  const row = (option: Option): string[] => [
    code(option.flags),
    help.optionDescription(option) + (option.mandatory ? ' (required)' : ''),
  ];
  return table(['Flag', 'Meaning'], options.filter(({ hidden }) => !hidden).map(row));
}
