import Sequencer from '@jest/test-sequencer';

const ORDER = ['e2e', 'storage', 'unit'];

/** Starts the slow kinds of test first, so that a run does not end with one worker idle. */
export default class SlowFirst extends Sequencer {
  /**
   * @override
   * @type {Sequencer['sort']}
   */
  async sort(tests) {
    const rank = (/** @type {(typeof tests)[number]} */ { context }) =>
      ORDER.indexOf(context.config.displayName?.name ?? '');
    return (await super.sort(tests)).toSorted((left, right) => rank(left) - rank(right));
  }
}
