/** Optimising the embedded database's WebAssembly takes seconds of CPU, which no test runs long enough to win back. */
export const PLAIN_WASM = ['--no-wasm-tier-up', '--no-wasm-dynamic-tiering'];
