const ENGLISH = {
  subject: (server: string): string => `Confirm your email address on ${server}`,
  asked: (userId: string): string =>
    `The Matrix account ${userId} asks to be linked to this email address, so that people can find it by that address. If the account is yours, open this link within 24 hours:`,
  code: (token: string): string => `If your app asks for a code, it is: ${token}`,
  otherwise: 'If it is not yours, do not open the link, and do not pass it on.',
  text: (code: string, userId: string): string =>
    `${code} is the code to link this number to the Matrix account ${userId}. Do not share it.`,
  confirmed: { title: 'Address confirmed', advice: 'Go back to your Matrix app to finish.' },
  expired: { title: 'This link has expired', advice: 'Ask for a new one in your Matrix app.' },
  wrong: {
    title: 'This link does not work',
    advice: 'Check that you opened all of it, or ask for a new one in your Matrix app.',
  },
  failed: { title: 'The address is not confirmed yet', advice: 'Wait a minute, then reload this page.' },
};

export type Wording = typeof ENGLISH;

export const WORDINGS: Record<string, Wording> = {
  en: ENGLISH,
  fr: {
    subject: (server) => `Confirmez votre adresse e-mail sur ${server}`,
    asked: (userId) =>
      `Le compte Matrix ${userId} demande à être associé à cette adresse e-mail, afin qu’on puisse le trouver grâce à elle. Si ce compte est le vôtre, ouvrez ce lien dans les 24 heures :`,
    code: (token) => `Si votre application demande un code, le voici : ${token}`,
    otherwise: 'S’il n’est pas le vôtre, n’ouvrez pas le lien et ne le transmettez pas.',
    text: (code, userId) =>
      `${code} est le code pour associer ce numéro au compte Matrix ${userId}. Ne le partagez pas.`,
    confirmed: {
      title: 'Adresse confirmée',
      advice: 'Retournez dans votre application Matrix pour terminer.',
    },
    expired: { title: 'Ce lien a expiré', advice: 'Demandez-en un nouveau dans votre application Matrix.' },
    wrong: {
      title: 'Ce lien ne fonctionne pas',
      advice: 'Vérifiez qu’il est complet, ou demandez-en un nouveau dans votre application Matrix.',
    },
    failed: {
      title: 'L’adresse n’est pas encore confirmée',
      advice: 'Rechargez cette page dans une minute.',
    },
  },
  de: {
    subject: (server) => `Bestätigen Sie Ihre E-Mail-Adresse auf ${server}`,
    asked: (userId) =>
      `Das Matrix-Konto ${userId} soll mit dieser E-Mail-Adresse verknüpft werden, damit andere es darüber finden. Wenn es Ihr Konto ist, öffnen Sie diesen Link innerhalb von 24 Stunden:`,
    code: (token) => `Falls Ihre App nach einem Code fragt, lautet er: ${token}`,
    otherwise: 'Wenn es nicht Ihr Konto ist, öffnen Sie den Link nicht und geben Sie ihn nicht weiter.',
    text: (code, userId) =>
      `${code} ist der Code, um diese Nummer mit dem Matrix-Konto ${userId} zu verknüpfen. Nicht weitergeben.`,
    confirmed: { title: 'Adresse bestätigt', advice: 'Kehren Sie zum Abschluss in Ihre Matrix-App zurück.' },
    expired: {
      title: 'Dieser Link ist abgelaufen',
      advice: 'Fordern Sie in Ihrer Matrix-App einen neuen an.',
    },
    wrong: {
      title: 'Dieser Link funktioniert nicht',
      advice: 'Prüfen Sie, ob er vollständig ist, oder fordern Sie in Ihrer Matrix-App einen neuen an.',
    },
    failed: {
      title: 'Die Adresse ist noch nicht bestätigt',
      advice: 'Laden Sie die Seite in einer Minute neu.',
    },
  },
  es: {
    subject: (server) => `Confirme su dirección de correo en ${server}`,
    asked: (userId) =>
      `La cuenta de Matrix ${userId} pide vincularse a esta dirección de correo, para que otros puedan encontrarla con ella. Si la cuenta es suya, abra este enlace en un plazo de 24 horas:`,
    code: (token) => `Si su aplicación pide un código, es este: ${token}`,
    otherwise: 'Si no es suya, no abra el enlace ni lo reenvíe.',
    text: (code, userId) =>
      `${code} es el código para vincular este número a la cuenta de Matrix ${userId}. No lo comparta.`,
    confirmed: { title: 'Dirección confirmada', advice: 'Vuelva a su aplicación de Matrix para terminar.' },
    expired: { title: 'Este enlace ha caducado', advice: 'Pida uno nuevo en su aplicación de Matrix.' },
    wrong: {
      title: 'Este enlace no funciona',
      advice: 'Compruebe que está completo, o pida uno nuevo en su aplicación de Matrix.',
    },
    failed: { title: 'La dirección aún no está confirmada', advice: 'Recargue esta página en un minuto.' },
  },
};

export const wordingFor = (language = ''): Wording => WORDINGS[language] ?? ENGLISH;
