// Signs people in with single-use codes that an administrator hands out. It needs no homeserver login, so it
// works under single sign-on and while the homeserver is down. Copy it beside the config file: see docs/guides/signin.md.
/** @import { Answer, LoginType, ProviderApi, SchemaFile, SignInProvider } from './types.js' */
import { createHash } from 'node:crypto';

/** @typedef {{ user: string, sha256: string }} Code */

/** @implements {SignInProvider} */
export default class AccessCodes {
  static id = 'access_codes';

  /**
   * @param {Record<string, unknown>} config
   * @returns {Code[]}
   */
  static parseConfig({ codes }) {
    if (!Array.isArray(codes))
      throw new Error('codes must be a list, with a user and a sha256 in each entry');
    return codes.map((code, index) => {
      if (typeof code?.user !== 'string')
        throw new Error(`codes[${index}].user must be a localpart or user id`);
      if (!/^[\da-f]{64}$/i.test(code.sha256))
        throw new Error(`codes[${index}].sha256 must be 64 hex digits`);
      return { user: code.user, sha256: code.sha256.toLowerCase() };
    });
  }

  /**
   * @param {Code[]} codes
   * @param {ProviderApi} api
   */
  constructor(codes, api) {
    const stranger = codes.find(({ user }) => !api.qualifyUserId(user));
    if (stranger) throw new Error(`${stranger.user} is not a user of ${api.serverName}`);
    this.codes = codes;
    this.api = api;
  }

  /** @returns {SchemaFile[]} */
  getSchemaFiles() {
    // No user_id column: erasing an account must not make its codes good again.
    const sql = 'CREATE TABLE provider_spent_codes (sha256 text PRIMARY KEY, spent_at timestamptz NOT NULL)';
    return [{ name: '01-spent-codes.sql', sql }];
  }

  /** @returns {LoginType[]} */
  getLoginTypes() {
    return [
      {
        type: 'access_code',
        label: { en: 'Sign in with an access code', fr: 'Se connecter avec un code d’accès' },
        fields: [{ name: 'code', label: 'Code', secret: true, autocomplete: 'one-time-code' }],
      },
    ];
  }

  /**
   * @param {string} _type
   * @param {Record<string, string>} fields
   * @returns {Promise<Answer>}
   */
  async checkAuth(_type, { code = '' }) {
    const sha256 = createHash('sha256').update(code.trim()).digest('hex');
    const user = this.codes.find((each) => each.sha256 === sha256)?.user;
    if (!user || !(await this.api.accountExists(user))) return null;
    // One statement, so that two replicas cannot both accept a code.
    const spent = await this.api.query(
      'INSERT INTO provider_spent_codes VALUES ($1, now()) ON CONFLICT DO NOTHING RETURNING 1',
      [sha256],
    );
    return spent.length > 0 ? user : null;
  }
}
