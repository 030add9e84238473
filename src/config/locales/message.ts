// Compiles one text in ICU MessageFormat, and refuses whatever would fail or mislead once it is shown.
import { IntlMessageFormat } from 'intl-messageformat';
import { HeraldError, messageOf } from '../../runtime/errors.ts';

// Several texts make one notice, which must fit in a Matrix event.
const MAX_LENGTH = 1000;
// Every other placeholder is text, dates included.
const NUMBERS = ['count', 'minutes'];
// The parser's kinds of element.
const [LITERAL, ARGUMENT, NUMBER, SELECT, PLURAL] = [0, 1, 2, 5, 6];

type Element = ReturnType<IntlMessageFormat['getAst']>[number];
const is = (element: Element, ...kinds: number[]): boolean => kinds.includes(element.type);

/** The placeholders are those of the `original` English text. Errors continue a sentence that names the key. */
export function compileMessage(text: string, language: string, original: string): IntlMessageFormat {
  if (text.length > MAX_LENGTH) throw new HeraldError(`is longer than ${MAX_LENGTH} characters. Shorten it.`);
  if (/(?![\n\t])\p{Cc}|\p{Surrogate}/u.test(text))
    throw new HeraldError('holds a control character or half a character. Remove it.');
  const known = placeholdersOf(original);
  const choices = known.length ? `This text can use {${known.join('}, {')}}.` : 'This text takes none.';
  const unknown = (written: string): HeraldError => {
    const hint = /consent_uri|link|url/.test(written) ? ' Herald adds any link itself.' : '';
    return new HeraldError(`has the unknown placeholder ${written}. ${choices}${hint}`);
  };
  // The config file's way to write a placeholder, which ICU would show as it is.
  const [percent] = /%\(\w+\)s/.exec(text) ?? [];
  if (percent) throw unknown(percent);

  const message = parse(text, language);
  for (const element of flatten(message.getAst())) {
    if (!('value' in element)) continue;
    const { value } = element;
    if (is(element, LITERAL)) {
      const quoted = known.find((name) => value.includes(`{${name}`));
      if (quoted) throw new HeraldError(`has a ' that turns {${quoted}} into plain text. Write ’ or ''.`);
    } else if (!known.includes(value)) throw unknown(`{${value}}`);
    else if (!canFormat(element, value))
      throw new HeraldError(`gives ${value} a format that it cannot have. Write {${value}}.`);
  }
  if (known.includes('code') && !placeholdersIn(message).includes('code'))
    throw new HeraldError('leaves out {code}, without which the message is useless. Put it back.');
  return message;
}

export function placeholdersOf(text: string): string[] {
  return placeholdersIn(parse(text, 'en'));
}

function placeholdersIn(message: IntlMessageFormat): string[] {
  const names = flatten(message.getAst()).flatMap((element) =>
    !is(element, LITERAL) && 'value' in element ? element.value : [],
  );
  return [...new Set(names)];
}

function canFormat(element: Element, name: string): boolean {
  const styled = 'style' in element && element.style;
  return is(element, ARGUMENT, SELECT) || (NUMBERS.includes(name) && is(element, NUMBER, PLURAL) && !styled);
}

function parse(text: string, language: string): IntlMessageFormat {
  try {
    // Texts are plain, so a < is a character and no tag.
    return new IntlMessageFormat(text, [language, 'en'], undefined, { ignoreTag: true });
  } catch (error) {
    const cause = messageOf(error).toLowerCase().replaceAll('_', ' ');
    const { location } = error as { location?: { start: { offset: number } } };
    throw new HeraldError(
      `is not ICU MessageFormat: ${cause} at character ${(location?.start.offset ?? 0) + 1}. ` +
        "Write a placeholder like {name}, a plain brace as '{', and end each plural with an other form.",
    );
  }
}

/** Includes the elements in each form of a plural or a select. */
function flatten(elements: Element[]): Element[] {
  return elements.flatMap((element) => [
    element,
    ...('options' in element ? Object.values(element.options).flatMap(({ value }) => flatten(value)) : []),
  ]);
}
