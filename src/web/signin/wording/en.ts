export const ENGLISH = {
  name: 'English',
  signIn: 'Sign in',
  lead: {
    console: 'The console for policies and notices.',
    account: 'See and manage your agreements.',
  },
  types: {
    'm.login.password': 'Sign in with a password',
    notice_link: 'Get a sign-in link in your chat app',
    api_token: 'Sign in with an API token',
  },
  fields: { userOrEmail: 'Username or email', user: 'Username', password: 'Password', token: 'API token' },
  sendLink: 'Send me a link',
  noMethod: 'There is no way to sign in here at the moment. Tell the people who run this server.',
  back: 'Back to sign-in',
  signedOut: 'You are signed out.',
  wait: (minutes: number): string => `Try again in ${minutes} min.`,
  problems: {
    incomplete: 'Fill in every field.',
    notOffered: 'That way of signing in is not offered here.',
    wrong: 'Those details are not right. Check them and try again.',
    noRole: 'Your account has no role in the console. Ask an administrator for one.',
    locked: 'Your account is locked. Contact the people who run this server.',
    staleForm: 'That page was out of date. Try again, and make sure that cookies are allowed.',
    deadLink: 'That link has been used or has expired. Ask for a new one.',
    tooMany: 'There have been too many attempts.',
    unavailable: 'Your details could not be checked just now. Try again in a moment.',
  },
  sent: {
    title: 'Check your chat app',
    text: (room: string, minutes: number): string =>
      `If that account can sign in here, a link is waiting in the room “${room}”. You may have to accept an invitation first. The link works once, for ${minutes} min.`,
    again: 'No new link is sent while an earlier one still works, and only a few are sent in a day.',
  },
  confirm: { title: 'Sign in as', text: 'Continue only if this is your account.', button: 'Continue' },
  unsent: {
    title: 'That was not saved',
    expired:
      'Your sign-in has ended. To keep what you typed, leave this tab open and sign in again in a new one. Then reload this page, and let the browser send the form again.',
    forged:
      'The form was out of date, or came from another site. Go back, copy what you typed, and reload that page.',
    button: 'Open a new tab to sign in',
  },
  notice: {
    console: 'Sign in to the console:',
    account: 'Sign in to your account page:',
    text: (minutes: number): string =>
      `This link works once, for ${minutes} min. Do not share it. If you did not ask for it, ignore this message.`,
  },
};

export type Wording = typeof ENGLISH;
