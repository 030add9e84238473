export type Settings = Record<string, unknown>;

/** Merges maps deeply. Lists and scalars replace, and null deletes the key. */
export function withOverrides(base: Settings, overrides: Settings = {}): Settings {
  const merged = { ...base };
  for (const [key, value] of Object.entries(overrides)) {
    const current = merged[key];
    if (value === null) delete merged[key];
    else if (isMap(value)) merged[key] = withOverrides(isMap(current) ? current : {}, value);
    else if (value !== undefined) merged[key] = value;
  }
  return merged;
}

function isMap(value: unknown): value is Settings {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
