// Every tag that a template may use. Each function reads its tag, and returns the function that renders it.
import { asOutput, evaluate } from './evaluate.ts';
import { iterate } from './loop.ts';
import { parseExpression, parseFilter, parseOr, parseTuple } from './parse-expression.ts';
import type { Parser } from './parse.ts';
import {
  Attributes,
  fail,
  hasKind,
  isTrue,
  itemsOf,
  textOf,
  type Keywords,
  type Value,
} from './python/values.ts';
import { Context, type Scope } from './scope.ts';
import {
  namesIn,
  type Expression,
  type FileReference,
  type Render,
  type Target,
  type TemplateFile,
} from './syntax.ts';

/** Holds the text inside `{% filter %}`. No template can write this name. */
const FILTERED_TEXT = 'filtered text';

export const TAGS = new Map<string, (parser: Parser, line: number) => Render>([
  ['if', readIf],
  ['for', readFor],
  ['set', readSet],
  ['with', readWith],
  ['filter', readFilter],
  ['macro', readMacro],
  ['block', readBlock],
  ['extends', readExtends],
  ['include', readInclude],
  ['import', readImport],
  ['from', readImport],
]);

function readIf(parser: Parser): Render {
  const test = parser.use(parseTuple(parser, parseOr));
  const then = parser.content('elif', 'else', 'endif');
  const { text: end, line } = then.end;
  const otherwise =
    end === 'else'
      ? parser.content('endif')
      : { statements: end === 'elif' ? [{ line, render: readIf(parser) }] : [] };
  return (scope) => scope.render(isTrue(evaluate(test, scope)) ? then : otherwise);
}

function readFor(parser: Parser): Render {
  const target = parser.target();
  parser.expect('in');
  const items = parser.use(parseTuple(parser, parseOr), 'for');
  const filter = parser.skip('if') && parser.scoped(() => ({ test: parser.use(parseExpression(parser)) }));
  if (parser.isAt('recursive')) parser.refuse('Herald does not support recursive loops');
  const mentions = parser.loopMentions;
  const body = parser.body('else', 'endfor');
  const usesLoop = parser.loopMentions > mentions;
  const otherwise = body.end.text === 'else' ? parser.body('endfor') : undefined;

  return (scope) => {
    const withItem = (inner: Scope, item: Value): Scope => {
      inner.set(target, item);
      return inner;
    };
    const passes = (item: Value): boolean =>
      !filter || isTrue(evaluate(filter.test, withItem(scope.inner(filter), item)));
    const texts = Array.from(iterate(itemsOf(evaluate(items, scope)), passes), ([item, loop]) => {
      const inner = withItem(scope.inner(body), item);
      // An included file sees `loop` only if the loop's own body mentions it.
      if (usesLoop) inner.set('loop', loop);
      return inner.render(body);
    });
    return texts.length === 0 && otherwise ? scope.inner(otherwise).render(otherwise) : texts.join('');
  };
}

function readSet(parser: Parser): Render {
  const target = parser.target();
  if (typeof target === 'string' && parser.skip('.')) return readSetAttribute(parser, target);
  const source = parser.skip('=') ? parser.use(parseTuple(parser)) : parser.body('endset');
  parser.assign(target);
  if ('kind' in source) return (scope) => scope.set(target, evaluate(source, scope));
  return (scope) =>
    scope.set(target, asOutput(scope.inner(source).render(source), scope.origin.context.escapes));
}

function readSetAttribute(parser: Parser, target: string): Render {
  const name = parser.expectName();
  parser.expect('=');
  const source = parser.use(parseTuple(parser));
  parser.mention(target, 'template variable');
  return (scope) => {
    const [namespace, value] = [scope.get(target), evaluate(source, scope)];
    if (!hasKind(namespace, 'namespace')) fail(`${target} was not made by namespace()`);
    (namespace as Attributes).values.set(name, () => value);
  };
}

function readWith(parser: Parser): Render {
  const bindings: [Target, Expression][] = [];
  while (!parser.isAt('%}')) {
    if (bindings.length > 0) parser.expect(',');
    const target = parser.target();
    parser.expect('=');
    bindings.push([target, parser.use(parseExpression(parser))]);
  }
  const body = parser.body('endwith');
  return (scope) => {
    const inner = scope.inner(body);
    for (const [target, value] of bindings) inner.set(target, evaluate(value, scope));
    return inner.render(body);
  };
}

function readFilter(parser: Parser, line: number): Render {
  let filter: Expression = { kind: 'name', line, name: FILTERED_TEXT, operands: [] };
  do filter = parseFilter(parser, filter);
  while (parser.skip('|'));
  parser.use(filter);
  const body = parser.body('endfilter');
  return (scope) => {
    const inner = scope.inner(body);
    inner.set(FILTERED_TEXT, asOutput(inner.render(body), scope.origin.file.escapes));
    return textOf(evaluate(filter, inner));
  };
}

function readMacro(parser: Parser): Render {
  const name = parser.newName();
  const names: string[] = [];
  const defaults = new Map<string, Expression>();
  parser.expect('(');
  const body = parser.scoped(() => {
    while (!parser.skip(')')) {
      if (names.length > 0) parser.expect(',');
      const parameter = parser.newName();
      if (names.includes(parameter)) parser.refuse(`${parameter} is named twice`);
      if (parser.skip('=')) defaults.set(parameter, parser.use(parseExpression(parser)));
      else if (defaults.size > 0) parser.refuse(`${parameter} needs a default too`);
      names.push(parameter);
    }
    return parser.content('endmacro');
  });
  parser.assign(name);

  function call(scope: Scope, positional: Value[], keywords: Keywords): string {
    const isUnknown = [...keywords.keys()].some((keyword) => names.indexOf(keyword) < positional.length);
    if (isUnknown || positional.length > names.length) fail(`${name} takes (${names.join(', ')}), each once`);
    names.forEach((each, index) =>
      scope.set(each, index < positional.length ? positional[index] : keywords.get(each)),
    );
    for (const [each, fallback] of defaults) {
      if (names.indexOf(each) >= positional.length && !keywords.has(each))
        scope.set(each, evaluate(fallback, scope));
    }
    return scope.render(body);
  }
  return (scope) => scope.set(name, (positional, keywords) => call(scope.inner(body), positional, keywords));
}

function readBlock(parser: Parser, line: number): Render {
  const name = parser.expectName();
  if (parser.isAt('scoped', 'required'))
    parser.refuse(`Herald does not support ${parser.peek().text} blocks`);
  const [inBlock, mentions] = [parser.place.inBlock, parser.loopMentions];
  parser.place.inBlock = true;
  const body = parser.body('endblock');
  // A block sees nothing of the loop that it is in.
  [parser.place.inBlock, parser.loopMentions] = [inBlock, mentions];
  parser.skip(name);
  if (parser.blocks.has(name)) parser.refuse(`there are two blocks named ${name}`, line);
  parser.blocks.set(name, body);
  return ({ origin }) => origin.context.renderBlock(name, 0);
}

function readExtends(parser: Parser, line: number): Render {
  if (parser.hasParent || parser.openTags.length > 1)
    parser.refuse('Herald supports one {% extends %}, outside any other tag', line);
  parser.hasParent = true;
  return withFile(readReference(parser, line), (file, { origin }) => origin.context.addFile(file));
}

function readInclude(parser: Parser, line: number): Render {
  const reference = readReference(parser, line);
  reference.optional = parser.skip('ignore') !== undefined;
  if (reference.optional) parser.expect('missing');
  if (readContext(parser) === 'without')
    parser.refuse('Herald does not support {% include %} without context', line);
  return withFile(reference, (file, scope) =>
    new Context(scope.origin.context.page, file, scope.visible()).render(),
  );
}

function readImport(parser: Parser, line: number): Render {
  const reference = readReference(parser, line);
  // A name with no `exported` gets the whole module.
  const names: { name: string; exported?: string }[] = [];
  if (parser.openTags.at(-1) === 'import') {
    parser.expect('as');
    const name = parser.newName();
    parser.place.modules.add(name);
    names.push({ name });
  } else {
    parser.expect('import');
    do {
      const exported = parser.newName();
      if (exported.startsWith('_')) parser.refuse('a name that starts with _ cannot be imported');
      names.push({ exported, name: parser.skip('as') ? parser.newName() : exported });
    } while (parser.skip(','));
  }
  parser.assign(names.map(({ name }) => name));
  const withContext = readContext(parser) === 'with';

  return withFile(reference, (file, scope) => {
    const variables = withContext ? scope.visible() : new Map<string, Value>();
    const context = new Context(scope.origin.context.page, file, variables);
    context.render();
    // Jinja runs an imported file once, so its namespace would carry over from one user's page to the next.
    if ([...context.exported.values()].some((value) => hasKind(value, 'namespace')))
      fail('Herald does not support namespace() at the top of an imported file');
    const module = new Attributes('module', context.exported);
    for (const { name, exported } of names)
      scope.set(name, exported ? context.exported.get(exported) : module, false);
  });
}

function readContext(parser: Parser): string | undefined {
  const word = parser.skip('with', 'without');
  if (word) parser.expect('context');
  return word;
}

function readReference(parser: Parser, line: number): FileReference {
  const name = parser.use(parseExpression(parser));
  if (name.kind === 'list' || name.kind === 'tuple')
    parser.refuse('Herald supports one file name here, not a list');
  if (namesIn(name).some((each) => each === 'user' || each === 'userhmac'))
    parser.refuse("a file's name cannot depend on the user, since the files are stored with the version");
  const reference = { from: parser.file, line, name };
  parser.references.push(reference);
  return reference;
}

function withFile(
  reference: FileReference,
  use: (file: TemplateFile, scope: Scope) => string | void,
): Render {
  return (scope) => {
    const file = scope.origin.context.page.open(textOf(evaluate(reference.name, scope)), reference);
    return file && use(file, scope);
  };
}
