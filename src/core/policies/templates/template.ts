/** What Synapse gives a consent template. */
export interface TemplateVariables {
  user: string;
  userhmac: string | null;
  version: string;
  has_consented: boolean;
  public_version: boolean;
}

export interface Template {
  (variables: Partial<TemplateVariables>): string;
  /** Throws if the template computes a file's name in a branch that has not been rendered, as that file is unknown. */
  requireAllFilesRead?: () => void;
}

/** Returns the text of a file that a template names, or undefined if there is none. */
export type ReadInclude = (name: string) => string | undefined;

/** Why a template cannot be compiled or rendered, and where. */
export class TemplateFault extends Error {
  constructor(
    readonly file: string,
    readonly line: number | undefined,
    problem: string,
  ) {
    super(problem);
  }
}
