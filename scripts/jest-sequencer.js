import { createRequire } from 'node:module';

// Its types describe the CommonJS build.
/** @type {typeof import('@jest/test-sequencer', { with: { 'resolution-mode': 'require' } })} */
const { default: Sequencer } = createRequire(import.meta.url)('@jest/test-sequencer');

/** @typedef {Parameters<InstanceType<typeof Sequencer>['cacheResults']>[0]} Tests */

const ORDER = ['e2e', 'storage', 'unit'];

/** Starts the slow kinds of test first, so that a run does not end with one worker idle. */
export default class SlowFirst extends Sequencer {
  /**
   * @override
   * @param {Tests} tests
   * @returns {Promise<Tests>}
   */
  async sort(tests) {
    const rank = (/** @type {Tests[number]} */ { context }) =>
      ORDER.indexOf(context.config.displayName?.name ?? '');
    return (await super.sort(tests)).toSorted((left, right) => rank(left) - rank(right));
  }
}
