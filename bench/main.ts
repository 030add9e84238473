import { availableParallelism, cpus, loadavg, totalmem } from 'node:os';
import { parseArgs } from 'node:util';
import { progress, type Result, type Section } from './result.ts';

const SECTIONS = ['delivery', 'gentle', 'activity', 'ceiling', 'scale', 'page', 'bulk', 'module'];

const { values, positionals } = parseArgs({
  options: { quick: { type: 'boolean', default: false } },
  allowPositionals: true,
});
if (positionals.some((name) => !SECTIONS.includes(name))) {
  progress(`Usage: npm run bench -- [--quick] [${SECTIONS.join('] [')}]`);
  process.exit(2);
}

const memory = Math.round(totalmem() / 2 ** 30);
console.log(
  `${availableParallelism()} cores (${cpus()[0]?.model}), ${memory} GiB, Node.js ${process.version}, load ${loadavg()[0]?.toFixed(1)} at the start\n`,
);
console.log('| Measure | Result | Target | Met |\n| --- | --- | --- | --- |');
const results: Result[] = [];
for (const name of positionals.length > 0 ? positionals : SECTIONS) {
  progress(`== ${name}`);
  const { measure } = (await import(`./${name}.ts`)) as { measure: Section };
  for (const row of await measure(values)) {
    results.push(row);
    console.log(
      `| ${row.measure} | ${row.result} | ${row.target ?? ''} | ${row.met === undefined ? '' : row.met ? 'yes' : '**no**'} |`,
    );
  }
}
process.exit(results.some(({ met }) => met === false) ? 1 : 0);
