/** @type {import('jest').Config} */
const shared = {
  roots: ['<rootDir>/src', '<rootDir>/test'],
  extensionsToTreatAsEsm: ['.ts'],
  transform: { '\\.ts$': '<rootDir>/scripts/jest-transform.js' },
  // The same substitutions as the build makes.
  moduleNameMapper: {
    '^@matrix-org/matrix-sdk-crypto-nodejs$': '<rootDir>/scripts/no-crypto.cjs',
    '^@vector-im/matrix-bot-sdk$': 'matrix-bot-sdk',
  },
};

/** @type {import('jest').Config} */
export default {
  maxWorkers: 2,
  testSequencer: '<rootDir>/scripts/jest-sequencer.js',
  // Hooks start real servers, often on a busy machine.
  testTimeout: 240_000,
  // A worker with nothing left open can still need over a second to free its memory. The default is half of one.
  workerGracefulExitTimeout: 10_000,
  projects: [
    { ...shared, displayName: 'unit', testMatch: ['<rootDir>/test/unit/**/*.test.ts'] },
    { ...shared, displayName: 'storage', testMatch: ['<rootDir>/test/storage/**/*.test.ts'] },
    {
      ...shared,
      displayName: 'e2e',
      testMatch: ['<rootDir>/test/{e2e,package}/**/*.test.ts'],
      globalSetup: '<rootDir>/scripts/install-synapse.js',
    },
  ],
};
