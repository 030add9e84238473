// Loaded into Herald with `node --import`. It prints each listener's routes, whichever release is running.
import { subscribe } from 'node:diagnostics_channel';

subscribe('fastify.initialization', (message) => {
  const { fastify } = /** @type {{ fastify: import('fastify').FastifyInstance }} */ (message);
  /** @type {string[]} */
  const routes = [];
  fastify.addHook('onRoute', ({ method, url }) => {
    routes.push(...[method].flat().map((each) => `${each} ${url}`));
  });
  fastify.server.on('listening', () => {
    const { port } = /** @type {import('node:net').AddressInfo} */ (fastify.server.address());
    console.log(routes.map((route) => `route ${port} ${route}`).join('\n'));
  });
});
