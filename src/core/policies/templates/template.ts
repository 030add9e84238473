/** Why a template cannot be compiled or rendered, and where. */
export class TemplateFault extends Error {
  readonly file: string;
  readonly line: number | undefined;

  constructor(file: string, line: number | undefined, problem: string) {
    super(problem);
    this.file = file;
    this.line = line;
  }
}
