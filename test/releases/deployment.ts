import { copyFileSync } from 'node:fs';
import { join } from 'node:path';
import { freePort } from '../harness/free-port.ts';
import type { Herald } from '../harness/herald.ts';
import { startProxy, type FaultProxy } from '../harness/proxy.ts';
import { startSmtp, type Smtp } from '../harness/smtp.ts';
import { Synapse } from '../harness/synapse.ts';

/** Links must not hold a port, which differs from run to run. */
export const PUBLIC_BASEURL = 'https://notices.example.org/';
export const SYNAPSE_DATABASE = 'homeserver.db';

export interface Deployment {
  herald: Herald;
  synapse: Synapse;
  proxy: FaultProxy;
  smtp: Smtp;
  stop(): Promise<void>;
}

/**
 * Surrounds a Herald folder with a Synapse that has its own consent page, a proxy in front of that, and a mail
 * server. Synapse is on SQLite, so that one file holds every room. Herald is not started.
 */
export async function deploy(herald: Herald, synapseDatabase?: string): Promise<Deployment> {
  for (const name of ['1.0.html', 'success.html']) herald.writeFile(`synapse/en/${name}`, 'A page');
  const synapse = new Synapse(
    {
      registrations: [herald.registrationPath, herald.tagRegistrationPath],
      reserveNoticesUser: true,
      resources: ['consent', 'openid'],
    },
    await freePort(),
  );
  if (synapseDatabase) copyFileSync(synapseDatabase, join(synapse.dir, SYNAPSE_DATABASE));
  await synapse.start({
    form_secret: herald.config.form_secret,
    user_consent: { template_dir: join(herald.dir, 'synapse'), version: '1.0' },
  });
  const [proxy, smtp] = await Promise.all([startProxy(synapse.url), startSmtp()]);
  herald.configure({
    public_baseurl: PUBLIC_BASEURL,
    homeserver: { url: proxy.url },
    email: { smtp_url: smtp.url },
  });
  async function stop(): Promise<void> {
    await Promise.all([herald.kill(), synapse.kill(), proxy.stop(), smtp.stop()]);
  }
  return { herald, synapse, proxy, smtp, stop };
}
