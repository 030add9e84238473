import { expect, test } from '@jest/globals';
import Fastify from 'fastify';
import { acceptForms, Form } from '../../src/web/console/form.ts';
import { explainProblems } from '../../src/web/console/problem.ts';

const LIMIT = 20 * 2 ** 20;

async function post(body) {
  const scope = Fastify();
  await acceptForms(scope);
  explainProblems(scope, { send: (reply, _page, { message }) => reply.send(message) });
  scope.post('/', { bodyLimit: LIMIT }, async (request) => {
    const form = new Form(request);
    return `${form.text('a').length + (form.files('a')[0]?.bytes.length ?? 0)} bytes`;
  });
  const url = await scope.listen({ host: '127.0.0.1', port: 0 });
  try {
    const headers = body instanceof FormData ? {} : { 'content-type': 'application/x-www-form-urlencoded' };
    const reply = await fetch(url, { method: 'POST', headers, body, duplex: 'half' });
    return `${reply.status} ${await reply.text()}`;
  } finally {
    scope.server.closeAllConnections();
    await scope.close();
  }
}

function formOf(values) {
  const form = new FormData();
  for (const value of values) form.append('a', value);
  return form;
}

const text = (bytes) => 'x'.repeat(bytes);

test.each([
  ['a file', () => formOf([new File([text(LIMIT)], 'a.md')]), '20 MiB'],
  ['a form of unstated length', () => new Blob([text(LIMIT + 1)]).stream(), '20 MiB'],
  ['too many fields', () => formOf(Array(1001).fill('x')), '1,000 fields and files'],
])('the refusal of %s names the limit that was hit', async (_name, body, limit) => {
  expect(await post(body())).toBe(`413 The form holds more than ${limit}. Go back, and send less.`);
});

test('a field or a file that fits in the form arrives whole', async () => {
  const large = text(LIMIT - 1000);
  for (const value of [large, new File([large], 'a.md')])
    expect(await post(formOf([value]))).toBe(`200 ${large.length} bytes`);
});
