// A homeserver that answers at once and only counts, so that whatever limits the rate is the caller.
import { createServer } from 'node:http';

let sends = 0;

/** @param {string} url */
function answer(url) {
  if (url.includes('/send/')) return { event_id: `$${'e'.repeat(35)}${++sends}` };
  if (url.includes('/whoami')) return { user_id: '@notices:test.local' };
  if (url.includes('/joined_rooms')) return { joined_rooms: [] };
  return { sends };
}

createServer((request, response) => {
  request.resume().on('end', () => {
    response.setHeader('content-type', 'application/json').end(JSON.stringify(answer(request.url ?? '')));
  });
}).listen(Number(process.argv[2]), '127.0.0.1');
