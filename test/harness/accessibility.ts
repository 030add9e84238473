import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { AxeResults } from 'axe-core';
import type { Page } from 'playwright-core';

const AXE = readFileSync(createRequire(import.meta.url).resolve('axe-core/axe.min.js'), 'utf8');
const LOOKS = [
  { colorScheme: 'dark', width: 360 },
  { colorScheme: 'light', width: 1280 },
] as const;

/** What is wrong with the page on a dark phone and a light desktop: axe's serious findings, and sideways scrolling. */
export async function flawsOf(page: Page): Promise<string[]> {
  // Evaluated, since the page's content security policy refuses an added script.
  await page.evaluate(AXE);
  const flaws: string[] = [];
  for (const { colorScheme, width } of LOOKS) {
    await page.emulateMedia({ colorScheme });
    await page.setViewportSize({ width, height: 800 });
    const { violations } = await page.evaluate<AxeResults>(`axe.run({ resultTypes: ['violations'] })`);
    for (const { id, impact, nodes } of violations) {
      if (impact !== 'serious' && impact !== 'critical') continue;
      flaws.push(`${colorScheme}: ${id} at ${nodes.map(({ target }) => target).join(', ')}`);
    }
    if (await page.evaluate('document.documentElement.scrollWidth > innerWidth'))
      flaws.push(`${width}px: scrolls sideways`);
  }
  return flaws;
}
