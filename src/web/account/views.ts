import type { Clock } from '../../runtime/clock.ts';
import type { Config } from '../../config/load.ts';
import type { Sql } from '../../db/database.ts';
import type { PublishedDocument, TemplateVariables } from '../../core/policies/index.ts';
import type { Site } from '../signin/site.ts';
import { askedOf, entriesFor, withTexts, type Asked } from '../consent/asked.ts';
import { ChangeFinder } from '../consent/changes.ts';
import { documentField } from '../page/fields.ts';
import { choicesFor, type Preferences } from '../page/languages.ts';
import { Layout, type Page } from '../page/layout.ts';
import { Texts, wordsOf } from '../consent/texts.ts';
import { findDeed, latestDeeds, standingDeeds, type Deed } from './deeds.ts';
import type { Holder } from './holder.ts';
import { languagesFor } from './language.ts';
import { describe, type AccountProblem, type Act } from './problem.ts';
import { withAccountWording } from './wording.ts';

const HISTORY_SHOWN = 50;

export interface ViewParts {
  db: Sql;
  config: Config;
  clock: Clock;
}

/** An error page may have to do without a session. */
export interface Reader {
  preferences: Preferences;
  csrf: string | undefined;
}

export class AccountViews {
  readonly #parts: ViewParts;
  readonly #home: string;
  readonly #root: string;
  readonly #layout: Layout;
  readonly #texts: Texts;
  readonly #changes: ChangeFinder;

  constructor(parts: ViewParts, site: Site) {
    this.#parts = parts;
    this.#home = site.path;
    this.#root = new URL(parts.config.public_baseurl).pathname;
    this.#layout = new Layout(parts.config, ['account/style.css']);
    this.#texts = new Texts(parts.db);
    this.#changes = new ChangeFinder(this.#texts, this.#layout);
  }

  /** `done` is what the address says has just happened. */
  async overview(holder: Holder, done: string | undefined): Promise<Page> {
    const { db } = this.#parts;
    const history = await latestDeeds(db, holder, HISTORY_SHOWN + 1);
    const last = history.find(({ way }) => way === 'account_page');
    return this.#render('overview', holder, firstDocument(holder), {
      userId: holder.userId,
      exempt: holder.exempt,
      picked: holder.picked,
      // An old or made-up address must not claim what the ledger does not say.
      done: done === 'language' || done === last?.action ? done : undefined,
      anyPolicy: holder.standing.published.count > 0,
      asked: this.#asked(holder),
      agreed: await standingDeeds(db, holder),
      history: history.slice(0, HISTORY_SHOWN),
      more: history.length > HISTORY_SHOWN,
      languages: languagesFor(holder),
    });
  }

  /** Undefined if nothing is outstanding. */
  async review(holder: Holder): Promise<Page | undefined> {
    const { userId, csrf, preferences, standing } = holder;
    const asked = await withTexts(this.#texts, this.#asked(holder));
    if (!asked[0]) return undefined;
    const entries = await entriesFor(asked, standing, this.#changes, (version) => variables(userId, version));
    const action = `${this.#home}/review`;
    const versions = asked.map(({ version }) => version);
    const documents = asked.map(({ document }) => documentField(document));
    return this.#render('review', holder, asked[0].document, {
      userId,
      several: asked.length > 1,
      entries: entries.map((entry, index) => ({ ...entry, elsewhere: !asked[index]?.text.shareable })),
      choices: choicesFor(versions, preferences, ({ language }) => `${action}?lang=${language}`),
      fields: { action, csrf, lang: preferences.chosen, documents },
    });
  }

  /** Undefined unless that entry is their own agreement to a text that Herald holds. */
  async agreement(holder: Holder, id: string): Promise<Page | undefined> {
    const found = await findDeed(this.#parts.db, holder, id);
    const document = found?.deed.document;
    if (!document) return undefined;
    const { body, template, shareable } = await this.#texts.of(document);
    return this.#render('agreement', holder, document, {
      ...found,
      body: template ? wordsOf(template(variables(holder.userId, document.version)), document) : body,
      elsewhere: !shareable,
    });
  }

  /** What would follow from withdrawing that agreement. */
  async withdrawal(holder: Holder, deed: Deed): Promise<Page> {
    const { db, config, clock } = this.#parts;
    const [requirement] = await db.query<{ deadline: Date | null }>(
      'SELECT deadline FROM requirements WHERE policy_id = $1',
      [deed.policy_id],
    );
    const required = requirement !== undefined && !holder.exempt;
    const deadline = requirement?.deadline;
    return this.#render('withdraw', holder, firstDocument(holder), {
      deed,
      required,
      blocking: required && config.synapse_module !== undefined,
      blockedFrom: deadline && deadline > clock() ? deadline : undefined,
    });
  }

  /** `lost` is what the request would have recorded. */
  problem(reader: Reader, problem: AccountProblem, lost: Act | undefined): Page {
    const words = withAccountWording(reader.preferences.wording());
    return this.#render('problem', reader, undefined, { problem: describe(problem, words), lost });
  }

  #asked({ standing, preferences, exempt }: Holder): Asked[] {
    const asked = askedOf(standing, preferences, this.#parts.clock());
    return exempt ? asked.map((each) => ({ ...each, deadline: null })) : asked;
  }

  #render(name: string, reader: Reader, about: PublishedDocument | undefined, values: object): Page {
    const words = withAccountWording(reader.preferences.wording(about));
    const frame = { words, csrf: reader.csrf, home: this.#home, root: this.#root };
    // With no referrer at all, a browser would post these forms with `Origin: null`.
    return { ...this.#layout.render(`account/${name}`, { ...frame, ...values }), refersToItself: true };
  }
}

function firstDocument({ standing, preferences }: Holder): PublishedDocument | undefined {
  const [version] = standing.published.current();
  return version && preferences.documentOf(version);
}

/** An admin's template is not given the signature, so it cannot put the personal link on this page. */
function variables(userId: string, version: string): TemplateVariables {
  const user = userId.slice(1, userId.indexOf(':'));
  return { user, userhmac: '', version, has_consented: false, public_version: false };
}
