import type { Log } from '../../log.ts';
import type { PublishedDocument } from '../../policies/published.ts';
import type { Template, TemplateVariables } from '../../policies/template.ts';
import type { Fields } from './fields.ts';
import { adminPage, Layout, type Page } from './layout.ts';
import type { Problem } from './problem.ts';
import type { Standing } from './standing.ts';

/** Somebody with a valid personal link. */
export interface Visitor {
  userId: string;
  u: string;
  h: string;
}

export interface Visit {
  document: PublishedDocument;
  /** The policy's current version, which the document may not be. */
  current: string;
  /** Both undefined in the public view. */
  visitor: Visitor | undefined;
  standing: Standing | undefined;
}

/** Chooses between the admin's templates and the built-in pages, and fills them in. */
export class ConsentViews {
  readonly #layout: Layout;
  readonly #successPages: Map<string, Template>;
  readonly #log: Log;

  constructor(serverName: string, successPages: Map<string, Template>, log: Log) {
    this.#layout = new Layout(serverName);
    this.#successPages = successPages;
    this.#log = log;
  }

  policy(visit: Visit): Page {
    const { content } = visit.document;
    return typeof content === 'string'
      ? this.#builtIn('policy', visit)
      : adminPage(content(synapseVariables(visit)));
  }

  recorded(visit: Visit): Page {
    // An admin's success page cannot say that there is more to do.
    if (visit.document.version !== visit.current && !visit.standing?.up_to_date) {
      return this.#builtIn('newer-version', visit);
    }
    const template = this.#successPages.get(visit.document.language);
    try {
      if (template) return adminPage(template(synapseVariables(visit)));
    } catch (error) {
      // The agreement is committed, so the user must not be shown a failure.
      this.#log.error({ err: error }, 'success.html failed, so the built-in page was shown');
    }
    return this.#builtIn('recorded', visit);
  }

  problem(problem: Problem, submitted: boolean, retry: Fields | undefined): Page {
    return this.#layout.render('problem', { problem, submitted, retry });
  }

  #builtIn(name: string, visit: Visit): Page {
    const { visitor } = visit;
    const query = visitor ? `?${new URLSearchParams({ u: visitor.u, h: visitor.h }).toString()}` : '';
    return this.#layout.render(name, {
      ...visit,
      has_consented: hasConsented(visit),
      current_link: `consent${query}`,
    });
  }
}

function synapseVariables(visit: Visit): TemplateVariables {
  return {
    user: visit.visitor?.u ?? '',
    userhmac: visit.visitor?.h ?? null,
    version: visit.document.version,
    has_consented: hasConsented(visit),
    public_version: visit.visitor === undefined,
  };
}

function hasConsented({ standing }: Visit): boolean {
  return standing !== undefined && (standing.agreed_at !== null || standing.up_to_date);
}
