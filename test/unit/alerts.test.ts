import { readFileSync } from 'node:fs';
import { expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { STATES } from '../../src/core/delivery/outbox.ts';
import { Metrics } from '../../src/integrations/monitoring/metrics.ts';

const { groups } = parse(readFileSync('deploy/alerts.yaml', 'utf8'));
const expressions = groups.flatMap(({ rules }) => rules.map(({ expr }) => expr)).join('\n');

test('the example alerts name only metrics and labels that Herald exports', () => {
  const { registry } = new Metrics(undefined);
  const selectors = [...expressions.matchAll(/\b(herald_\w+)(?:\{(.*?)\})?/g)];
  expect(selectors.length).toBeGreaterThan(0);
  for (const [, name, matchers = ''] of selectors) {
    expect(registry.getMetricsAsArray().map((metric) => metric.name)).toContain(name);
    const labels = matchers.match(/\w+(?=[=!])/g) ?? [];
    expect(['job', ...registry.getSingleMetric(name).labelNames]).toEqual(expect.arrayContaining(labels));
  }
});

test('the example alerts name only states that a delivery can have', () => {
  const states = [...expressions.matchAll(/state=~?"(.*?)"/g)].flatMap(([, names]) => names.split('|'));
  expect(states).toContain('failed');
  expect(STATES).toEqual(expect.arrayContaining(states));
});

test("the monitoring page lists every one of Herald's metrics with its labels, and every alert", () => {
  const page = readFileSync('docs/reference/monitoring.md', 'utf8');
  const metrics = [...page.matchAll(/^\| `(herald_\w+)` *\|(.*?)\|/gm)];
  expect(Object.fromEntries(metrics.map(([, name, labels]) => [name, labels.match(/\w+/g) ?? []]))).toEqual(
    Object.fromEntries(
      new Metrics(undefined).registry
        .getMetricsAsArray()
        .filter(({ name }) => name.startsWith('herald_'))
        .map(({ name, labelNames }) => [name, labelNames]),
    ),
  );
  expect(page.match(/(?<=^\| `)Herald\w+/gm)).toEqual(
    groups.flatMap(({ rules }) => rules.map(({ alert }) => alert)),
  );
});
