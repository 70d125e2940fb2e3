// Preloaded into a build's command line, this prints its commands and flags as JSON instead of running one. Reading
// them from --help would take a process for each command.
const { createRequire } = require('node:module');

const { Command } = createRequire(process.argv[1])('commander');

/** What a script may rely on, and what it must give, a line each. */
function describe(command, path) {
  const accepted = [path, ...command.aliases().map((alias) => `${path} as ${alias}`)];
  const required = [];
  for (const [position, argument] of command.registeredArguments.entries()) {
    const line = `${path} argument ${position + 1}`;
    accepted.push(line, ...(argument.argChoices ?? []).map((choice) => `${line} ${choice}`));
    if (argument.required) required.push({ path, line });
  }
  for (const option of command.options) {
    const line = `${path} ${option.long}${option.required ? ' VALUE' : ''}`;
    const variants = [option.short, option.envVar, ...(option.argChoices ?? [])].filter(Boolean);
    accepted.push(line, ...variants.map((variant) => `${line} ${variant}`));
    if (option.mandatory && option.defaultValue === undefined) required.push({ path, line });
  }
  const below = command.commands.map((child) => describe(child, `${path} ${child.name()}`));
  return {
    accepted: [...accepted, ...below.flatMap((it) => it.accepted)],
    required: [...required, ...below.flatMap((it) => it.required)],
  };
}

Command.prototype.parseAsync = async function printCommands() {
  console.log(JSON.stringify(describe(this, this.name())));
};
