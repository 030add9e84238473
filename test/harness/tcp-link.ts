import { once } from 'node:events';
import { connect, createServer, type AddressInfo, type Socket } from 'node:net';

export interface Link {
  /** The target's URL, with this link's port. */
  url: string;
  port: number;
  /** Stops forwarding, and closes nothing. Given `text`, that happens when a client next sends it. */
  goSilent(text?: string): void;
  /** Forwards new connections again, as after a failover. The old ones stay silent. */
  comeBack(): void;
  stop(): void;
}

/** A TCP proxy to a loopback server. */
export async function startLink(targetUrl: string): Promise<Link> {
  const sockets = new Set<Socket>();
  const forwarding = new Set<Socket>();
  let silent = false;
  let trigger: string | undefined;

  function goSilent(text?: string): void {
    trigger = text;
    if (text) return;
    silent = true;
    forwarding.clear();
  }

  function forward(from: Socket, to: Socket): void {
    forwarding.add(from);
    from.on('data', (bytes: Buffer) => {
      if (trigger && bytes.includes(trigger)) goSilent();
      if (forwarding.has(from)) to.write(bytes);
    });
    from.on('end', () => forwarding.has(from) && to.end());
  }

  function keep(socket: Socket): Socket {
    sockets.add(socket);
    return socket.on('error', () => undefined);
  }

  const server = createServer({ allowHalfOpen: true, noDelay: true }, (client) => {
    keep(client);
    if (silent) return;
    const port = Number(new URL(targetUrl).port);
    const target = keep(connect({ port, host: '127.0.0.1', allowHalfOpen: true, noDelay: true }));
    forward(client, target);
    forward(target, client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  return {
    url: Object.assign(new URL(targetUrl), { port }).href,
    port,
    goSilent,
    comeBack: () => void (silent = false),
    stop(): void {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
