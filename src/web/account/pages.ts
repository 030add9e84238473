import { graceWithoutAgreement, isBlocking, readRequirements } from '../../core/consent/index.ts';
import type { PublishedDocument, TemplateVariables } from '../../core/policies/index.ts';
import { localpartOf } from '../../matrix/user-id.ts';
import { askedOf, entriesFor } from '../consent/asked.ts';
import { wordsOf } from '../consent/texts.ts';
import type { PageTools } from '../consent/tools.ts';
import { documentField } from '../page/fields.ts';
import { choicesFor } from '../page/languages.ts';
import type { Page } from '../page/layout.ts';
import type { Problem } from '../page/problem.ts';
import { currentAgreements, findEntry, latestEntries } from './entries.ts';
import { languagesFor, type User } from './user.ts';

const HISTORY_SHOWN = 50;
// For these, the consent page's advice is to open the link in the notice, which does not fit here.
const OWN_PROBLEMS: Problem[] = ['malformed', 'notFound', 'unknownUser'];

export type FormName = 'accept' | 'withdraw' | 'language';

/** An error page may have to do without a session. */
type Reader = Pick<User, 'preferences'> & Partial<User>;

export class AccountPages {
  /** `home` is the path of the first page. */
  constructor(
    private readonly tools: PageTools,
    private readonly home: string,
  ) {}

  /** `done` is the form that the address says has just been saved. */
  async overview(user: User, done: string | undefined): Promise<Page> {
    const { db } = this.tools;
    const history = await latestEntries(db, user, HISTORY_SHOWN + 1);
    const last = history.find(({ method }) => method === 'account_page');
    return this.#render('overview', user, {
      // An old or made-up address must not claim what the ledger does not say.
      done: done === 'language' || done === last?.action ? done : undefined,
      exempt: user.state.exempt,
      anyPolicy: user.state.published.count > 0,
      asked: await askedOf(this.tools, user.state, user.preferences),
      agreed: await currentAgreements(db, user),
      history: history.slice(0, HISTORY_SHOWN),
      more: history.length > HISTORY_SHOWN,
      languages: languagesFor(this.tools, user),
    });
  }

  /** Undefined if nothing is outstanding. */
  async review(user: User): Promise<Page | undefined> {
    const { csrf, preferences, state } = user;
    const asked = await askedOf(this.tools, state, preferences);
    if (!asked[0]) return undefined;
    const action = `${this.home}/review`;
    const versions = asked.map(({ version }) => version);
    const documents = asked.map(({ document }) => documentField(document));
    return this.#render('review', user, {
      document: asked[0].document,
      several: asked.length > 1,
      entries: await entriesFor(this.tools, state, asked, (version) => variables(user, version)),
      choices: choicesFor(versions, preferences, ({ language }) => `${action}?lang=${language}`),
      fields: { action, csrf, lang: preferences.chosen, documents },
    });
  }

  /** Undefined unless that entry is their own agreement to a text that Herald holds. */
  async agreement(user: User, id: string): Promise<Page | undefined> {
    const entry = await findEntry(this.tools.db, user, id);
    const document = entry?.document;
    if (!document) return undefined;
    const { body, template, shareable } = await this.tools.texts.of(document);
    const own = template && wordsOf(template(variables(user, document.version)), document);
    return this.#render('agreement', user, { entry, document, body: own ?? body, shareable });
  }

  /** What would follow from withdrawing. Undefined if they have no agreement to that policy. */
  async withdrawal(user: User, policyId: string | undefined): Promise<Page | undefined> {
    const { db, config, clock } = this.tools;
    const entry = (await currentAgreements(db, user)).find(({ policy_id }) => policy_id === policyId);
    if (!entry) return undefined;
    const requirement = (await readRequirements(db)).find(({ policy_id }) => policy_id === policyId);
    const required = requirement !== undefined && !user.state.exempt;
    const grace = await graceWithoutAgreement(db, entry.policy_id);
    return this.#render('withdraw', user, {
      entry,
      required,
      blocking: required && config.synapse_module?.block === true,
      blockedFrom: required && !isBlocking(grace, clock()) && grace.deadline,
    });
  }

  /** `form` is the one that was not saved. */
  problem({ preferences, csrf }: Reader, problem: Problem, form: FormName | undefined): Page {
    const key = OWN_PROBLEMS.includes(problem) ? `account.problem.${problem}` : `problem.${problem}`;
    return this.#render('problem', { preferences, csrf }, { problem: key, form });
  }

  #render(
    name: string,
    reader: Reader,
    values: { document?: PublishedDocument; [name: string]: unknown },
  ): Page {
    const { layout, config } = this.tools;
    const { preferences, state } = reader;
    const about = values.document ?? preferences.documentsOf(state?.published.current() ?? [])[0];
    const root = new URL(config.public_baseurl).pathname;
    const frame = { ...reader, locale: layout.localeFor(preferences, about), home: this.home, root };
    // With no referrer at all, a browser would post these forms with `Origin: null`.
    return { ...layout.render(`account/${name}`, { ...frame, ...values }), refersToItself: true };
  }
}

/** An admin's template is not given the signature, so it cannot put the personal link on this page. */
function variables({ userId }: User, version: string): TemplateVariables {
  return { user: localpartOf(userId), userhmac: '', version, has_consented: false, public_version: false };
}
