#!/usr/bin/env node
// Stack traces then name the source's files and lines. It holds only for code loaded afterwards, hence the import().
process.setSourceMapsEnabled(true);

const { runProgram } = await import('./cli/program.ts');
await runProgram();
