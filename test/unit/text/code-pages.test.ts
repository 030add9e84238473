import { describe, expect, test } from '@jest/globals';
import iconv from 'iconv-lite';
import { decodeText } from '../../../src/text/decode.ts';

const POLISH = 'Opłata za usługę wynosi 5 zł. Świadczymy ją także gościom.';
const RUSSIAN = 'Условия использования. Мы храним ваши данные один год.';

function read(text, page, hints = {}) {
  const guesses = [];
  const onGuess = (message) => guesses.push(message);
  return { text: decodeText(iconv.encode(text, page), 'a.md', { ...hints, onGuess }), guesses };
}

const SAMPLES = [
  ['pl', ['Windows-1250', 'ISO-8859-2', 'CP852', 'MacCentEuro'], POLISH],
  ['pl', ['Windows-1250'], 'Opłata'],
  ['cs', ['Windows-1250', 'ISO-8859-2'], 'Podmínky užití služby. Vaše údaje uchováváme tři měsíce.'],
  ['sk', ['Windows-1250', 'ISO-8859-2'], 'Používateľ môže svoj účet zrušiť.'],
  ['hu', ['Windows-1250', 'CP852'], 'Az előfizető bármikor megszüntetheti a fiókját, egyszerűen.'],
  ['ro', ['Windows-1250'], 'Păstrăm datele şi înregistrările dumneavoastră.'],
  ['hr', ['Windows-1250', 'ISO-8859-2'], 'Uvjeti korištenja: vaš račun možemo obrisati, među ostalim.'],
  ['sr-Latn', ['Windows-1250'], 'Vaš nalog će biti obrisan.'],
  ['tr', ['Windows-1254', 'CP857'], 'Kullanım koşulları değişebilir. İçerik size aittir.'],
  ['lt', ['Windows-1257', 'ISO-8859-4'], 'Jūsų duomenys saugomi trejus metus. Sąlygos gali būti keičiamos.'],
  ['lv', ['Windows-1257'], 'Lietošanas noteikumi var mainīties, ņemot vērā likumu.'],
  ['ru', ['Windows-1251', 'KOI8-R', 'CP866', 'ISO-8859-5', 'MacCyrillic'], RUSSIAN],
  ['uk', ['Windows-1251', 'KOI8-U'], 'Ми зберігаємо ваші дані. Їх можна видалити.'],
  ['el', ['Windows-1253', 'ISO-8859-7'], 'Άρθρο 1. Όροι χρήσης της υπηρεσίας.'],
  ['he', ['Windows-1255', 'CP862'], 'תנאי השימוש חלים על כל המשתמשים.'],
  ['ar', ['Windows-1256', 'ISO-8859-6'], 'شروط الاستخدام وسياسة الخصوصية لهذه الخدمة.'],
  ['th', ['Windows-874'], 'ข้อกำหนดในการให้บริการ'],
  ['ja', ['Shift_JIS', 'EUC-JP'], 'この利用規約は、サービスの条件を定めます。'],
  ['zh-CN', ['GB18030'], '使用条款：我们会保存您的数据一年。'],
  ['zh-TW', ['Big5'], '使用條款：我們會保存您的資料一年。'],
  ['ko', ['EUC-KR'], '이용 약관에 동의합니다.'],
  ['fr', ['Windows-1252', 'Mac Roman', 'CP850'], "Les données sont conservées jusque-là, même après l'été."],
  ['de', ['Windows-1252', 'Mac Roman', 'CP850'], 'Gebühren für größere Räume können sich ändern.'],
  ['fr', ['ISO-8859-15'], 'Le cœur du service coûte 5 €.'],
  ['en', ['Windows-1252', 'Mac Roman'], 'You don’t own the “service” – we do.'],
].flatMap(([language, pages, text]) => pages.map((page) => [language, page, text]));

describe('a file with a language', () => {
  test.each(SAMPLES)('%s in %s is read right, and the code page is named', (language, page, text) => {
    expect(read(text, page, { language })).toEqual({
      text,
      guesses: [expect.stringContaining(`a.md is not in UTF-8, and was read as ${page}: line 1 reads`)],
    });
  });

  test('Vietnamese tone marks are joined to their letters', () => {
    expect(read('Điê\u0300u khoa\u0309n', 'Windows-1258', { language: 'vi' }).text).toBe('Điều khoản');
  });

  test('Japanese in ISO-2022-JP is not taken for ASCII', () => {
    expect(decodeText(Buffer.from('\x1b$BMxMQ5,Ls\x1b(B'), 'ja.md', { language: 'ja' })).toBe('利用規約');
  });

  test('UTF-8 is no guess', () => {
    expect(read(POLISH, 'utf-8', { language: 'pl' })).toEqual({ text: POLISH, guesses: [] });
  });

  test.each([
    ['en', 'Ask Álvaro, Çelik or Søren at the CAFÉ in São Paulo: £5, 20 °C, 3 m³, ½ off, © Acme®, terms¹.'],
    ['de', 'Ein Büro in Málaga, geht´s noch? Siehe § 5 – „Gebühren“.'],
    ['pt', 'Isto é o previsto nos n.ºs 1 e 2 do art. 3.º'],
    ['es', '¿Qué datos guardamos? ¡Ningún año!'],
    ['is', 'Þú samþykkir að við geymum gögnin.'],
    ['ru', 'Written in English, with a café.'],
    ['sw', 'Masharti ya “huduma”.'],
  ])('%s in ordinary Windows-1252 is kept: %s', (language, text) => {
    expect(read(text, 'Windows-1252', { language }).text).toBe(text);
  });

  test.each([
    ['sk', 'ISO-8859-2', 'že', 'line 2 reads "ľe" in Windows-1250 but "že" in ISO-8859-2'],
    ['ru', 'KOI8-R', 'привет', 'in Windows-1251 but "привет" in KOI8-R'],
    ['pl', 'Windows-1251', RUSSIAN, 'no code page for its language (pl) fits: line 2'],
    ['ru', 'GBK', RUSSIAN, 'no code page for its language (ru) fits: line 2'],
    ['en', 'Windows-1250', 'Write to Paweł.', 'line 2 reads "Pawe³"'],
    ['de', 'Windows-1250', 'Grüße von Dvořák', 'line 2 reads "Dvoøák"'],
  ])('%s in %s that is not sure is refused, with the line and the fix', (language, page, text, cause) => {
    expect(() => read(`1\n${text}`, page, { language })).toThrow(cause);
    expect(() => read(text, page, { language })).toThrow('Save it as plain text in UTF-8.');
  });
});

describe('a file with no language', () => {
  test('a list of Western names is Windows-1252, and says so', () => {
    const text = 'José Muñoz;Søren Møller;François;Müller-Lüdenscheidt;João Simões;Zoë;Åsa;Niccolò;Þórður';
    expect(read(text, 'Windows-1252')).toEqual({ text, guesses: [expect.stringContaining('Windows-1252')] });
  });

  test.each([
    ...['Opłata', 'Łukasz', 'umową', 'Dvořák', 'Němec', 'Erdős', 'Bălan', 'Petrović'].map((word) => [
      word,
      'Windows-1250',
    ]),
    ['Yılmaz', 'Windows-1254'],
    ['Да', 'Windows-1251'],
    ['Ναι', 'Windows-1253'],
    ['张三', 'GBK'],
    ['挥敖爸环', 'GBK'],
    ['Renée Müller', 'Mac Roman'],
    ['Renée', 'CP850'],
  ])('%s in %s is refused, even among good rows', (word, page) => {
    expect(() => read(`${'ann,Ann\n'.repeat(99)}x,${word}`, page)).toThrow(/line 100\b/);
  });
});

describe('HTML', () => {
  const html = (head, page, language) => read(`${head}<p>${POLISH}`, page, { language, markup: true });

  test.each([
    '<meta charset=iso-8859-2>',
    '<meta http-equiv="Content-Type" content="text/html; charset=ISO-8859-2">',
    '<?xml version="1.0" encoding="ISO-8859-2"?>',
    '<!-- <meta charset=koi8-r> --><meta charset=latin2>',
  ])('%s is obeyed, and is no guess', (head) => {
    expect(html(head, 'ISO-8859-2')).toEqual({ text: `${head}<p>${POLISH}`, guesses: [] });
  });

  test.each(['<html lang="pl">', '<html lang=pl-PL><meta charset=utf-8>'])('%s gives a language', (head) => {
    expect(html(head, 'Windows-1250').text).toContain(POLISH);
  });

  test.each(['iso-8859-1', 'windows-1252', 'iso-8859-2'])(
    'Windows-1250 that claims %s is refused',
    (label) => {
      expect(() => html(`<meta charset=${label}>`, 'Windows-1250', 'pl')).toThrow(
        `says that it is in ${label}, but reads better as Windows-1250`,
      );
    },
  );

  test('a declared code page may be foreign to the language', () => {
    const text = '<meta charset=windows-1250>Write to Paweł Čech.';
    expect(read(text, 'Windows-1250', { language: 'en', markup: true }).text).toBe(text);
  });
});
