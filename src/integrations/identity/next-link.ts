import type { Config } from '../../config/load.ts';
import { HeraldError } from '../../runtime/errors.ts';

/** The link as a browser would read it, if it leads to a site that the admin has listed. */
export function allowedNextLink({ identity }: Config, link: string): string | undefined {
  const url = URL.parse(link);
  // A blob: URL has the origin of the site that it names.
  const plain = url && /^https?:$/.test(url.protocol) && !url.username && !url.password;
  return plain && identity.next_link_origins.includes(url.origin) ? url.href : undefined;
}

export function requireNextLink(config: Config, link: string): string {
  const allowed = allowedNextLink(config, link);
  if (allowed) return allowed;
  throw new HeraldError(
    '`next_link` leads to a site that this server does not redirect to. Leave it out, or have the admin list the site in identity.next_link_origins.',
  );
}
