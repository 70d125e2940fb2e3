// Preloaded into the command line, this makes its pipes pass for a terminal.
for (const stream of [process.stdin, process.stdout, process.stderr]) stream.isTTY = true;
