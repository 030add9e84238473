import { createPublicKey, createVerify, generateKeyPairSync, X509Certificate } from 'node:crypto';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { readCertificates } from '../../src/config/certificates.ts';
import { dkim } from '../../src/config/schema/email.ts';
import { checkMail, sendTestEmail } from '../../src/doctor/mail.ts';
import { Mailer } from '../../src/mail/mailer.ts';
import { readRefusal } from '../../src/mail/refusal.ts';
import { selfSigned } from '../harness/certificate.ts';
import { freePort } from '../harness/free-port.ts';
import { startSmtp } from '../harness/smtp.ts';
import { scratch } from './config/scratch.ts';

const MAIL = { to: 'alice@example.org', subject: 'Hi', text: 'secretlink' };

let smtp, own, other;
beforeAll(
  async () =>
    ([own, other] = await Promise.all(['relay', 'other'].map((name) => selfSigned(scratch(), name)))),
);
afterEach(() => smtp?.stop());

const settings = (more = {}) => ({
  smtp_url: smtp.url,
  from: 'Herald <notices@example.org>',
  tls: { verify: true },
  ...more,
});
const doctor = async (more) => (await checkMail({ email: settings(more) }))[0];

test.each([
  [
    '550 5.1.1 <alice@example.org>: Recipient address rejected: User unknown in relay recipient table',
    'address',
  ],
  ['550-5.1.1 The email account that you tried to reach does not exist.\n550 5.1.1 Check it', 'address'],
  ['556 5.1.10 Domain does not accept mail', 'address'],
  ['550 No such user here', 'address'],
  ['554 5.7.1 <alice@example.org>: Relay access denied', 'server'],
  ['550 relay not permitted', 'server'],
  [
    '550 5.1.0 <notices@example.org>: Sender address rejected: User unknown in local recipient table',
    'server',
  ],
  ['550 5.4.5 Daily user sending limit exceeded', 'server'],
  ['550 Sending quota exceeded', 'server'],
  ['530 5.7.0 Must issue a STARTTLS command first', 'server'],
  ['421 Closing', 'server'],
  ['550 5.7.1 Access denied', 'either for now'],
  ['450 4.1.1 User unknown', 'either for now'],
  ['552 5.2.2 Quota exceeded', 'either for now'],
  ['550 Refused', 'either'],
  ['554 Transaction failed', 'either'],
])('the reply "%s" to a recipient is a fault of: %s', (response, fault) => {
  const error = { command: 'RCPT TO', response, responseCode: parseInt(response) };
  expect(readRefusal(error, MAIL.to, false)).toMatchObject({
    fault,
    reason: expect.not.stringContaining('alice'),
  });
});

test('a mail has the headers of automatic mail, and a DKIM signature that its public key confirms', async () => {
  smtp = await startSmtp();
  const key = generateKeyPairSync('rsa', { modulusLength: 1024 }).privateKey.export({
    type: 'pkcs8',
    format: 'pem',
  });
  await new Mailer(settings({ dkim: dkim.parse({ selector: 'herald', private_key: key }) })).send(MAIL);
  const lines = smtp.received[0].raw
    .split('\r\n\r\n')[0]
    .replace(/\s*\r\n[ \t]+/g, ' ')
    .split('\r\n');
  const headers = Object.fromEntries(
    lines.map((line) => line.split(/: (.*)/)).map(([name, value]) => [name.toLowerCase(), value]),
  );
  expect(headers).toMatchObject({
    'auto-submitted': 'auto-generated',
    'x-auto-response-suppress': 'OOF, AutoReply',
    'message-id': expect.stringMatching(/@example\.org>$/),
    date: expect.any(String),
    'dkim-signature': expect.stringMatching(/d=example\.org;.* s=herald;/),
  });
  const [, unsigned, signature] = /^(.* b=)(.*)$/.exec(headers['dkim-signature']);
  const signed = / h=([^;]+)/.exec(unsigned)[1].replaceAll(' ', '').split(':');
  const text = [...signed.map((name) => `${name}:${headers[name]}`), `dkim-signature:${unsigned}`].join(
    '\r\n',
  );
  expect(createVerify('sha256').update(text).verify(createPublicKey(key), signature, 'base64')).toBe(true);
});

test('a DKIM key that could not sign is refused', () => {
  for (const private_key of [own.key, own.cert])
    expect(dkim.safeParse({ selector: 'herald', private_key }).success).toBe(false);
});

describe.each([
  ['STARTTLS', { disabledCommands: ['AUTH'] }],
  ['TLS from the start', { secure: true }],
])('a self-signed mail server with %s', (_kind, options) => {
  test('is used only if its certificate is in ca_file, or the check is off', async () => {
    smtp = await startSmtp({ ...options, key: own.key, cert: own.cert });
    const send = (tls) => new Mailer(settings({ tls })).send(MAIL);
    expect(await doctor()).toMatchObject({
      level: 'failure',
      fix: expect.stringContaining('email.tls.ca_file'),
    });
    expect(await send({ verify: true, ca_file: [other.cert] })).toMatchObject({
      fault: 'server',
      step: 'tls',
    });
    expect(smtp.received).toEqual([]);
    expect(await send({ verify: true, ca_file: [other.cert, own.cert] })).toBeUndefined();
    expect(await send({ verify: false })).toBeUndefined();
    expect(smtp.received).toHaveLength(2);
  });
});

test('certificates are read from PEM as editors save it, and from DER', () => {
  const folder = scratch({
    bundle: Buffer.from(`\ufeffOurs\n${own.key}${own.cert}${other.cert}`.replaceAll('\n', '\r\n'), 'utf16le'),
    der: new X509Certificate(own.cert).raw,
    key: own.key,
    cut: own.cert.slice(0, 200),
  });
  const read = (name) => readCertificates(join(folder, name));
  expect([read('bundle'), read('der')]).toEqual([[own.cert, other.cert], [own.cert]]);
  expect(() => read('key')).toThrow('holds no certificate');
  expect(() => read('cut')).toThrow('damaged or cut short');
});

describe('doctor', () => {
  test.each([
    ['connection', '554 Go away', 'host and port'],
    ['login', '535 5.7.8 Wrong: hunter', 'user name and password'],
    ['sender', '553 5.7.1 Not yours', 'email.from'],
    ['recipient', '554 5.7.1 Relay access denied', 'relay for this machine'],
  ])('names a refused %s, with its fix', async (step, reply, fix) => {
    smtp = await startSmtp({ disabledCommands: ['STARTTLS'], allowInsecureAuth: true });
    smtp.faults[step] = reply;
    const finding = await doctor({ smtp_url: smtp.url.replace('//', '//herald:hunter@') });
    expect(finding).toMatchObject({ level: 'failure', fix: expect.stringContaining(fix) });
    expect(finding.message).toContain(`refused the ${step}: ${reply.slice(0, 3)}`);
    expect(finding.message).not.toContain('hunter');
  });

  test('tells a closed port from the wrong kind of TLS', async () => {
    smtp = await startSmtp();
    expect((await doctor({ smtp_url: `smtp://127.0.0.1:${await freePort()}` })).message).toContain(
      'ECONNREFUSED',
    );
    expect((await doctor({ smtp_url: smtp.url.replace('smtp', 'smtps') })).fix).toMatch(
      /^Check email.smtp_url: port 465/,
    );
  });

  test('sends nothing unless it is asked for a test email', async () => {
    smtp = await startSmtp();
    expect((await doctor()).level).toBe('ok');
    const sendTest = (to) => sendTestEmail({ email: settings(), server_name: 'example.org' }, to);
    expect((await sendTest('a@example.org, b@example.org')).level).toBe('failure');
    expect((await sendTest(MAIL.to)).level).toBe('ok');
    expect(smtp.received).toMatchObject([
      { to: [MAIL.to], subject: 'Test email from Herald on example.org' },
    ]);
    smtp.faults.message = '554 Sender is not verified';
    expect((await sendTest(MAIL.to)).message).toContain('It replied: 554 Sender is not verified');
  });

  test('warns of email that waits or has failed, with the commonest reason', async () => {
    smtp = await startSmtp();
    const setbacks = [
      { state: 'waiting', reason: 'of this', count: 5 },
      { state: 'failed', reason: 'of that', count: 2 },
      { state: 'waiting', reason: 'of another', count: 1 },
    ];
    expect((await checkMail({ email: settings() }, () => Promise.resolve(setbacks)))[1]).toMatchObject({
      level: 'warning',
      message:
        '6 emails waiting after a failed try, most often because of this\n2 emails failed, most often because of that',
    });
  });
});
