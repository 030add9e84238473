import { once } from 'node:events';
import { connect, type AddressInfo, type Socket } from 'node:net';
import { createServer } from 'node:tls';
import { synapsePython } from '../../scripts/install-synapse.js';
import { outputOf } from './subprocess.ts';

// Node.js cannot make a certificate, and Synapse's own libraries can.
const SELF_SIGNED = `
import datetime
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization as s
from cryptography.hazmat.primitives.asymmetric import ec
key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.timezone.utc)
name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "127.0.0.1")])
certificate = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + datetime.timedelta(days=1))
print(certificate.sign(key, hashes.SHA256()).public_bytes(s.Encoding.PEM).decode())
print(key.private_bytes(s.Encoding.PEM, s.PrivateFormat.PKCS8, s.NoEncryption()).decode())
`;

/** What lets Synapse call a loopback address whose certificate it cannot check. */
export const TRUST_LOOPBACK = {
  use_insecure_ssl_client_just_for_testing_do_not_use: true,
  ip_range_whitelist: ['127.0.0.1'],
  no_proxy_hosts: ['127.0.0.1'],
};

/** HTTPS in front of a loopback server, since Synapse calls an identity server in no other way. */
export async function startTlsFront(targetUrl: string): Promise<{ host: string; stop(): void }> {
  const pem = await outputOf(synapsePython(), ['-c', SELF_SIGNED]);
  const sockets = new Set<Socket>();
  const server = createServer({ cert: pem, key: pem }, (client) => {
    const target = connect(Number(new URL(targetUrl).port), '127.0.0.1');
    sockets.add(client.on('error', () => target.destroy()).on('close', () => target.destroy()));
    client.pipe(target.on('error', () => client.destroy())).pipe(client);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return {
    host: `127.0.0.1:${(server.address() as AddressInfo).port}`,
    stop(): void {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}
