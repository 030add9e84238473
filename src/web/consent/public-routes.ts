import type { FastifyInstance, FastifyReply, FastifyRequest } from 'fastify';
import { asLanguage } from '../../text/language-tag.ts';
import { CARD_IMAGE_PATH, POLICY_LIST_PATH, type PublishedCache } from '../../core/policies/index.ts';
import { readPreferences } from '../page/fields.ts';
import { languagesOf, Preferences } from '../page/languages.ts';
import { sendPublicly, type Layout } from '../page/layout.ts';
import { Refusal } from './problem.ts';
import type { PublicViews } from './public-views.ts';

interface PublicRoutesParts {
  cache: PublishedCache;
  layout: Layout;
  publicViews: PublicViews;
}

interface Address {
  Params: { policy?: string; version?: string; language?: string };
}

const PATHS = ['', '/:policy', '/:policy/:version', '/:policy/:version/:language'];

/** The lasting addresses of the policies. What an address leaves out is the newest, or is negotiated. */
export function publicRoutes(
  scope: FastifyInstance,
  { cache, layout, publicViews }: PublicRoutesParts,
): void {
  async function show(
    request: FastifyRequest<Address>,
    reply: FastifyReply,
    root: string,
  ): Promise<FastifyReply> {
    // A closing slash leaves the last of these empty.
    const { policy, version: name, language: tag } = request.params;
    const language = tag && (asLanguage(tag) ?? tag);
    const preferences = language ? new Preferences(language) : readPreferences(request);
    if (!language) reply.header('vary', 'Accept-Language');
    const reading = { published: await cache.fresh(), preferences, root };
    if (!policy) return sendPublicly(reply, await publicViews.list(reading));
    const version = reading.published.find(policy, name || undefined);
    if (!version || (language && !languagesOf(version.documents).includes(language))) {
      throw new Refusal('unknownVersion');
    }
    return sendPublicly(reply, await publicViews.document(reading, version));
  }

  PATHS.forEach((path, depth) => {
    const root = '../'.repeat(depth) || './';
    scope.get<Address>(`/${POLICY_LIST_PATH}${path}`, (request, reply) => show(request, reply, root));
  });
  scope.get(`/${CARD_IMAGE_PATH}`, (_request, reply) =>
    reply.type('image/png').header('cache-control', 'public, max-age=86400').send(layout.cardImage),
  );
}
