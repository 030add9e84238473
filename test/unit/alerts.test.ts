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
