// The list of people, as a page and as a CSV file.
import { Readable } from 'node:stream';
import type { FastifyInstance } from 'fastify';
import { z } from 'zod';
import { idsOf } from '../../../core/accounts/index.ts';
import { ACCOUNT_STATES, listAccounts, readReach, readRequirements } from '../../../core/consent/index.ts';
import { REACH_GROUPS, REACH_NAMES, REACH_REASONS, REASON_WORDING } from '../../../core/consent/index.ts';
import type { AccountQuery, Requirement } from '../../../core/consent/index.ts';
import type { Sql } from '../../../db/database.ts';
import { MAX_PAGE } from '../../../db/paging.ts';
import { rowsPerPiece } from '../../../db/pieces.ts';
import type { AuditParts } from '../../../http/auditing.ts';
import { HeraldError } from '../../../runtime/errors.ts';
import { writeCsv } from '../../../text/csv/write.ts';
import { audited } from '../access.ts';
import type { Views } from '../views.ts';
import { downloadHeaders } from './export.ts';
import { linkWith, pagerOf, refusalOf, typed } from './filter-form.ts';
import { withOutstanding } from './person.ts';

const PER_PAGE = 50;
const COLUMNS = ['user_id', 'display_name', 'state', 'last_seen_at'];
const REACH_COLUMNS = ['group', 'reason_code', 'reason'];
const CHOICES = {
  groups: REACH_GROUPS.map((id) => ({ id, name: REACH_NAMES[id] })),
  reasons: REACH_REASONS.map((id) => ({
    id,
    name: REASON_WORDING[id].replace(/^./, (first) => first.toUpperCase()),
  })),
};

const querystring = z.object({
  q: typed,
  behind: typed,
  group: typed.pipe(z.enum(REACH_GROUPS).optional()).optional(),
  reason: typed.pipe(z.enum(REACH_REASONS).optional()).optional(),
  accepted: typed,
  state: typed.pipe(z.enum(ACCOUNT_STATES).optional()).optional(),
  from: typed,
});
type Query = z.output<typeof querystring>;
type Filter = Omit<AccountQuery, 'limit'>;

export function listPages(scope: FastifyInstance, parts: AuditParts, views: Views): void {
  const { db, clock } = parts;
  const options = { config: { role: 'viewer' }, schema: { querystring } } as const;

  scope.get<{ Querystring: Query }>('/people', options, async ({ query }, reply) => {
    const policies = await readRequirements(db);
    const filters = linkWith({ ...query, from: undefined });
    const values = { ...CHOICES, query, policies, filters, filtered: filters !== '?' };
    try {
      const filter = filterOf(query, policies);
      const { items, next } = await listAccounts(db, { ...filter, limit: PER_PAGE });
      const people = await withOutstanding(parts, items);
      return views.send(reply, 'people/list', {
        ...values,
        behind: filter.behind,
        people,
        pager: pagerOf(query, next),
      });
    } catch (failure) {
      const { status, error } = refusalOf(failure);
      return views.send(reply.code(status), 'people/list', { ...values, error });
    }
  });

  scope.get<{ Querystring: Query }>('/export/people', options, async (request, reply) => {
    const policies = await readRequirements(db);
    const filter = filterOf(request.query, policies);
    // A search is left out, as it can name a person whom erasure would not find there.
    const action = { action: 'GET /accounts', details: { ...request.query, q: undefined, from: undefined } };
    await audited(parts, request, action, () => Promise.resolve());
    const required = policies.find(({ policy_id }) => policy_id === filter.behind);
    return reply
      .headers(downloadHeaders('people', 'csv', clock()))
      .send(Readable.from(piecesOfCsv(db, filter, required), { objectMode: false }));
  });
}

function filterOf({ q, group, ...query }: Query, policies: Requirement[]): Filter {
  const ids = policies.map(({ policy_id }) => policy_id);
  const unknown = [query.behind, query.accepted].find((id) => id && !ids.includes(id));
  if (unknown)
    throw new HeraldError(`Nobody is asked to accept a policy "${unknown}". Choose one from the list.`, {
      status: 404,
    });
  const filter = { ...query, search: q, groups: group && [group] };
  if (query.behind || !(group ?? query.reason)) return filter;
  if (ids.length === 1) return { ...filter, behind: ids[0] };
  throw new HeraldError('Who has been told differs by policy. Choose one under "Behind on".', {
    status: 400,
  });
}

async function* piecesOfCsv(db: Sql, filter: Filter, required?: Requirement): AsyncGenerator<string> {
  const columns = required ? [...COLUMNS, ...REACH_COLUMNS] : COLUMNS;
  for (let from: string | null = ''; from !== null;) {
    const { items, next } = await listAccounts(db, { ...filter, from, limit: rowsPerPiece(db, MAX_PAGE) });
    const reach = required && (await readReach(db, required, idsOf(items)));
    yield writeCsv(
      items.map((account) => ({ ...account, ...reach?.get(account.user_id) })),
      { columns, header: from === '' },
    );
    from = next;
  }
}
