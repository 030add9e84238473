/** Herald's own notices and email. `link` is the words that link to the page where HTML can be shown. */
export interface Phrases {
  ask: string;
  remind: string;
  deadline: string;
  link: string;
  personal: string;
  thanks: string;
  subject: string;
  account: string;
}

export const PHRASES: Record<string, Phrases> = {
  en: {
    ask: 'Please read and accept: {{ policies }}.',
    remind: 'A reminder that you have yet to accept: {{ policies }}.',
    deadline: 'Please do so by {{ deadline }}.',
    link: 'Read and accept',
    personal: 'This link is yours alone, so do not share it.',
    thanks: 'Thank you. Your agreement has been recorded, and there is nothing more to do.',
    subject: 'Please accept {{ policies }}',
    account: 'This is about your Matrix account {{ user_id }}.',
  },
  fr: {
    ask: 'Veuillez lire et accepter : {{ policies }}.',
    remind: 'Pour rappel, il vous reste à accepter : {{ policies }}.',
    deadline: 'Merci de le faire avant le {{ deadline }}.',
    link: 'Lire et accepter',
    personal: 'Ce lien vous est personnel : ne le partagez pas.',
    thanks: 'Merci. Votre accord a été enregistré ; vous n’avez plus rien à faire.',
    subject: 'Veuillez accepter : {{ policies }}',
    account: 'Ce message concerne votre compte Matrix {{ user_id }}.',
  },
  de: {
    ask: 'Bitte lesen und akzeptieren Sie: {{ policies }}.',
    remind: 'Zur Erinnerung: Ihre Zustimmung steht noch aus für: {{ policies }}.',
    deadline: 'Bitte erledigen Sie das bis zum {{ deadline }}.',
    link: 'Lesen und zustimmen',
    personal: 'Dieser Link ist nur für Sie bestimmt. Bitte geben Sie ihn nicht weiter.',
    thanks: 'Vielen Dank. Ihre Zustimmung wurde gespeichert; es ist nichts weiter zu tun.',
    subject: 'Bitte stimmen Sie zu: {{ policies }}',
    account: 'Diese Nachricht betrifft Ihr Matrix-Konto {{ user_id }}.',
  },
  es: {
    ask: 'Por favor, lea y acepte: {{ policies }}.',
    remind: 'Le recordamos que aún tiene que aceptar: {{ policies }}.',
    deadline: 'Hágalo antes del {{ deadline }}.',
    link: 'Leer y aceptar',
    personal: 'Este enlace es solo para usted; no lo comparta.',
    thanks: 'Gracias. Su aceptación ha quedado registrada y no tiene que hacer nada más.',
    subject: 'Por favor, acepte: {{ policies }}',
    account: 'Este mensaje se refiere a su cuenta de Matrix {{ user_id }}.',
  },
};

const withDeadline = (sentence: string, { deadline }: Phrases): string =>
  `${sentence}{% if deadline %} ${deadline}{% endif %}`;

function request(sentence: string, phrases: Phrases): Record<string, string> {
  const opening = withDeadline(sentence, phrases);
  return {
    msgtype: 'm.text',
    body: `${opening}\n{{ consent_uri }}\n${phrases.personal}`,
    format: 'org.matrix.custom.html',
    formatted_body: `<p>${opening}</p><p><a href="{{ consent_uri }}">${phrases.link}</a></p><p>${phrases.personal}</p>`,
  };
}

export const BUILT_IN = {
  notice: (phrases: Phrases): Record<string, string> => request(phrases.ask, phrases),
  reminder: (phrases: Phrases): Record<string, string> => request(phrases.remind, phrases),
  thanks: (phrases: Phrases): Record<string, string> => ({ msgtype: 'm.notice', body: phrases.thanks }),
  email: (phrases: Phrases): Record<string, string> => ({
    subject: phrases.subject,
    body: [phrases.account, withDeadline(phrases.ask, phrases), '{{ consent_uri }}', phrases.personal].join(
      '\n\n',
    ),
  }),
};
