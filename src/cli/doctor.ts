import type { Command } from 'commander';
import type { Finding } from '../doctor/finding.ts';
import { configOf } from './context.ts';
import { JSON_FLAG, report, type ReportOptions } from './output.ts';

const MARKS = { ok: 'ok  ', warning: 'warn', failure: 'FAIL' };

type Options = ReportOptions & { synapseConfig?: string[]; testEmail?: string };

export function addDoctor(program: Command): void {
  program
    .command('doctor')
    .description('check the whole set-up, and say how to fix what is wrong')
    .option('--synapse-config <paths...>', "also compare with Synapse's config files and folders")
    .option('--test-email <address>', 'also send a test email to this address')
    .option(...JSON_FLAG)
    .action(async (options: Options, command: Command) => {
      const { examine } = await import('../doctor/examine.ts');
      const findings = await examine(() => configOf(command), options.synapseConfig, options.testEmail);
      const ok = findings.every(({ level }) => level !== 'failure');
      report(options, { ok, findings }, () => describe(findings));
      if (!ok) process.exitCode = 1;
    });
}

function describe(findings: Finding[]): string[] {
  const width = Math.max(...findings.map(({ check }) => check.length));
  return findings.flatMap(({ level, check, message, fix }) => {
    const lines = [...message.split('\n'), ...(fix ? `Fix: ${fix}`.split('\n') : [])];
    const label = `${MARKS[level]}  ${check.padEnd(width)}`;
    return lines.map((line, index) => `${index === 0 ? label : ' '.repeat(label.length)}  ${line}`);
  });
}
