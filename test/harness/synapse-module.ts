import type { Settings } from './overrides.ts';

/** Synapse config overrides that load the module from the checkout. `extra` joins the module's config. */
export function moduleSettings(
  herald: { internalUrl: string },
  token: string,
  extra: Settings = {},
): Settings {
  return {
    modules: [
      { module: 'herald_synapse.HeraldModule', config: { url: herald.internalUrl, token, ...extra } },
    ],
  };
}
