// Which styles strike text out or hide it.

/** An element's own values, by property as `canonical` names it. */
export type Style = Map<string, string>;

/** What an element's text looks like, given its ancestors' styles too. */
export interface Appearance {
  struck: boolean;
  /** Hidden in a way that no descendant can undo. */
  removed: boolean;
  invisible: boolean;
  sizeless: boolean;
  colour: 'transparent' | 'white' | 'other';
  /** Whether it has a background on which white text can be read. */
  onColour: boolean;
}

export const PLAIN: Appearance = {
  struck: false,
  removed: false,
  invisible: false,
  sizeless: false,
  colour: 'other',
  onColour: false,
};

const SAME_AS = new Map([
  ['text-decoration-line', 'text-decoration'],
  ['text-fill-color', 'color'],
  ['font', 'font-size'],
  ['background-color', 'background'],
  ['background-image', 'background'],
  ['overflow-x', 'overflow'],
  ['overflow-y', 'overflow'],
]);

const NUMBER = String.raw`[+-]?(?:\d+\.?\d*|\.\d+)`;
const FONT_SIZE = new RegExp(String.raw`(?:^| )(${NUMBER}(?:[a-z]+|%)|0)(?= |/|$)`);
const INHERITED = /^(inherit|unset|currentcolor)$/;
const WHITE = /^(white|#f{3,4}|#f{6}|#f{8}|rgba?\( ?255[, ]+255[, ]+255(?:[,/ ]+1)? ?\))$/;

/** For each property, whether a value of it can strike out or hide text. */
const CONCEALS: Record<string, (value: string) => boolean> = {
  'text-decoration': (value) => value.includes('line-through'),
  'text-line-through': (value) => value !== 'none',
  display: (value) => value === 'none',
  'content-visibility': (value) => value === 'hidden',
  'mso-hide': (value) => value === 'all' || value === 'screen',
  visibility: (value) => value === 'hidden' || value === 'collapse',
  opacity: isFaint,
  filter: (value) => isFaint(/opacity\(([^()]*)\)/.exec(value)?.[1] ?? ''),
  transform: (value) => /scale[xy]?\((?:[\d.]+, ?)?0(?:\.0+)?[,)]/.test(value),
  scale: isFaint,
  clip: (value) => /^rect\((?: ?[01](?:px)?,?){4} ?\)$/.test(value),
  'clip-path': (value) => /^(inset\((50|100)%\)|circle\(0(px|%)?\))$/.test(value),
  'font-size': isTiny,
  color: (value) => colourOf(value) !== 'other',
  'text-indent': isFarOff,
  'margin-left': isFarOff,
  left: isFarOff,
  top: isFarOff,
  width: isTiny,
  height: isTiny,
  'max-width': isTiny,
  'max-height': isTiny,
};

const SIZES = ['width', 'height', 'max-width', 'max-height'];
const OFFSETS = ['left', 'top'];
const STRIKING = ['text-decoration', 'text-line-through'];
/** Whether these hide text depends on other properties, or on a descendant's own value. */
const CONDITIONAL = ['visibility', 'font-size', 'color', ...SIZES, ...OFFSETS];
const REMOVING = Object.keys(CONCEALS).filter(
  (name) => !STRIKING.includes(name) && !CONDITIONAL.includes(name),
);

/** Properties that hide nothing, but decide whether those listed beside them do. */
export const COMPANIONS = new Map([
  ['overflow', SIZES],
  ['position', OFFSETS],
  ['background', ['color']],
]);

/** The one name for a property and its shorthand, or undefined if it has no bearing on what can be read. */
export function canonical(property: string): string | undefined {
  const bare = property.replace(/^-(webkit|moz|ms|o)-/, '');
  const name = SAME_AS.get(bare) ?? bare;
  return Object.hasOwn(CONCEALS, name) || COMPANIONS.has(name) ? name : undefined;
}

export function canConceal({ property, value }: { property: string; value: string }): boolean {
  return CONCEALS[property]?.(value) ?? false;
}

export function strikes(property: string, value: string): boolean {
  return STRIKING.includes(property) && canConceal({ property, value });
}

export function appearanceOf(style: Style, parent: Appearance): Appearance {
  const has = (property: string): boolean =>
    style.has(property) && canConceal({ property, value: style.get(property) ?? '' });
  const own = (property: string): string | undefined => {
    const value = style.get(property);
    return value === undefined || INHERITED.test(value) ? undefined : value;
  };
  const [visibility, size, colour, background] = ['visibility', 'font-size', 'color', 'background'].map(own);
  const clipped = /hidden|clip/.test(style.get('overflow') ?? '') && SIZES.some(has);
  const moved = /absolute|fixed|relative/.test(style.get('position') ?? '') && OFFSETS.some(has);
  const keepsSize = size === undefined || /^[\d.]+(em|ex|%)$/.test(size);
  const hasBackground = background !== undefined && background !== 'none' && colourOf(background) === 'other';
  return {
    // A descendant's `text-decoration: none` does not remove its ancestor's line.
    struck: parent.struck || [...style].some(([property, value]) => strikes(property, value)),
    removed: parent.removed || clipped || moved || REMOVING.some(has),
    invisible: visibility === undefined ? parent.invisible : has('visibility'),
    sizeless: has('font-size') || (keepsSize && parent.sizeless),
    colour: colour === undefined ? parent.colour : colourOf(colour),
    onColour: parent.onColour || hasBackground,
  };
}

export function isHidden({ removed, invisible, sizeless, colour, onColour }: Appearance): boolean {
  return removed || invisible || sizeless || colour === 'transparent' || (colour === 'white' && !onColour);
}

function colourOf(value: string): Appearance['colour'] {
  const alpha = /^[a-z]+\((?:(?:[^,]*,){3}|[^/]*\/)([^()]*)\)$/.exec(value)?.[1] ?? '';
  if (/^(transparent|#[\da-f]{3}0|#[\da-f]{6}00)$/.test(value) || isFaint(alpha)) return 'transparent';
  return WHITE.test(value) ? 'white' : 'other';
}

function isFaint(value: string): boolean {
  return parseFloat(value) / (value.includes('%') ? 100 : 1) <= 0.05;
}

/** Takes a length, or the `font` shorthand. */
function isTiny(value: string): boolean {
  const size = FONT_SIZE.exec(value)?.[1] ?? '';
  return parseFloat(size) <= (/p[xt]$/.test(size) ? 1 : 0.01);
}

function isFarOff(value: string): boolean {
  return parseFloat(value) <= (/(em|%|v[wh])$/.test(value) ? -100 : -999);
}
