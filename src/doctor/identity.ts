import type { Config } from '../config/load.ts';
import { OpenId } from '../matrix/openid.ts';
import { ServerKeys } from '../matrix/server-keys.ts';
import { check, ok, warning, type Finding } from './finding.ts';

export async function checkIdentity(config: Config): Promise<Finding[]> {
  const { identity, email, public_baseurl } = config;
  if (!identity.enabled) return [];
  const finding = await check('identity', async () => {
    // Each throws, with the fix, if Synapse's listener lacks the resource.
    await new OpenId(config).ownerOf('herald-doctor');
    await new ServerKeys(config).current();
    if (!public_baseurl.startsWith('https:')) {
      return warning(
        'Synapse calls an identity server over HTTPS only, so clients cannot bind through it.',
        'Put the public listener behind HTTPS, and set public_baseurl.',
      );
    }
    if (!email) return warning('Email addresses cannot be validated.', 'Set email.smtp_url and email.from.');
    return ok(`validates email addresses${identity.sms ? ', phone numbers' : ''} and DIDs`);
  });
  return [finding];
}
