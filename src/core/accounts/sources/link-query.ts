// The first release's manual had admins paste a query that cuts the version out of MAS's link, unchecked.
const CUT_VERSION =
  /split_part\s*\(\s*split_part\s*\(\s*([\w.]+)\s*,\s*'\/policies\/'\s*,\s*2\s*\)\s*,\s*'\/'\s*,\s*2\s*\)\s+AS\s+consent_version\b/i;

/** Makes that query return the link itself, as `consent_url`. Any other query is left as it is. */
export function withWholeLinks(query: string): string {
  // The address that such a query picks its rows by is taken for one of Herald's, even if it is not public_baseurl.
  const link = /\bstarts_with\b/i.test(query) ? "'policies/' || split_part($1, '/policies/', 2)" : '$1';
  return /\bconsent_url\b/i.test(query) ? query : query.replace(CUT_VERSION, `${link} AS consent_url`);
}

/** Whether a query takes MAS's link apart in some other way, so that Herald cannot check it. */
export function cutsLinks(query: string): boolean {
  const run = withWholeLinks(query);
  return (
    !/\bconsent_url\b/i.test(run) &&
    /\b(split_part|substr(ing)?|regexp_\w+|replace)\s*\([^)]*terms_url/i.test(run)
  );
}
