/** Every sentence on the built-in pages, so that a translation is one more object of this shape. */
export const ENGLISH = {
  language: 'en',
  direction: 'ltr',
  version: (version: string): string => `Version ${version}`,
  published: (date: string): string => `Published ${date}`,
  fingerprint: 'SHA-256 of this text',
  pleaseRead: 'Please read this document. You can agree to it at the end of the page.',
  skipToAgreement: 'Go to the end',
  agreement: 'Your agreement',
  agreeingAs: 'You are agreeing as',
  agree: 'I agree',
  whatIsKept: 'Your account, this version and the time will be recorded.',
  alreadyAgreed: (date: string): string => `You agreed to this version on ${date}.`,
  nothingToDo: 'Your agreement is up to date. There is nothing you need to do.',
  howToAgree: 'If you were asked to agree to this, open the personal link in the notice you were sent.',
  superseded: (version: string): string => `This is an earlier version. The current one is ${version}.`,
  readCurrent: 'Read the current version',
  thanks: 'Thank you',
  recorded: (name: string, version: string): string =>
    `Your agreement to ${name}, version ${version}, has been recorded.`,
  goBack: 'You can close this page and return to your Matrix app.',
  oneMoreStep: 'A newer version awaits',
  newerAwaits: (version: string): string =>
    `Version ${version} has been published since, and needs your agreement too.`,
  notRecorded: 'Your agreement was NOT recorded.',
  tryAgain: 'Try again',
  problems: {
    malformed: {
      title: 'This request is incomplete',
      advice: 'Part of the link or the form is missing or unreadable. Open the link in your notice again.',
    },
    wrongSignature: {
      title: 'This link is not valid',
      advice: 'It may have been cut short or changed when it was copied. Open the link in your notice again.',
    },
    unknownUser: {
      title: 'Account not found',
      advice: 'This link is for an account that does not exist on this server.',
    },
    unknownVersion: {
      title: 'Policy not found',
      advice: 'This version of the policy has not been published here.',
    },
    brokenTemplate: {
      title: 'This page could not be shown',
      advice: "Please tell the server's administrator. The cause is in the service's log.",
    },
    unavailable: {
      title: 'Temporarily unavailable',
      advice: 'The service cannot reach its records just now. Please try again in a few minutes.',
    },
  },
};

export type Wording = typeof ENGLISH;
