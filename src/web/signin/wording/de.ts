import type { Wording } from './en.ts';

export const GERMAN: Wording = {
  name: 'Deutsch',
  signIn: 'Anmelden',
  lead: {
    console: 'Die Konsole für Richtlinien und Mitteilungen.',
    account: 'Sehen und verwalten Sie, wozu Sie Ihre Zustimmung gegeben haben.',
  },
  types: {
    'm.login.password': 'Mit Passwort anmelden',
    notice_link: 'Anmeldelink in Ihrer Chat-App erhalten',
    api_token: 'Mit API-Token anmelden',
  },
  fields: {
    userOrEmail: 'Benutzername oder E-Mail',
    user: 'Benutzername',
    password: 'Passwort',
    token: 'API-Token',
  },
  sendLink: 'Link senden',
  noMethod: 'Zurzeit ist hier keine Anmeldung möglich. Wenden Sie sich an die Betreiber dieses Servers.',
  back: 'Zurück zur Anmeldung',
  signedOut: 'Sie sind abgemeldet.',
  wait: (minutes) => `Versuchen Sie es in ${minutes} Min. erneut.`,
  problems: {
    incomplete: 'Füllen Sie alle Felder aus.',
    notOffered: 'Diese Art der Anmeldung wird hier nicht angeboten.',
    wrong: 'Diese Angaben stimmen nicht. Prüfen Sie sie und versuchen Sie es erneut.',
    noRole: 'Ihr Konto hat keine Rolle in der Konsole. Bitten Sie die Administration um eine.',
    locked: 'Ihr Konto ist gesperrt. Wenden Sie sich an die Betreiber dieses Servers.',
    staleForm: 'Die Seite war veraltet. Versuchen Sie es erneut, und lassen Sie Cookies zu.',
    deadLink: 'Dieser Link wurde schon verwendet oder ist abgelaufen. Fordern Sie einen neuen an.',
    tooMany: 'Es gab zu viele Versuche.',
    unavailable: 'Ihre Angaben konnten gerade nicht geprüft werden. Versuchen Sie es gleich noch einmal.',
  },
  sent: {
    title: 'Sehen Sie in Ihrer Chat-App nach',
    text: (room, minutes) =>
      `Wenn sich dieses Konto hier anmelden darf, liegt im Raum „${room}“ ein Link bereit. Eventuell müssen Sie zuerst eine Einladung annehmen. Der Link gilt einmal und für ${minutes} Min.`,
    again: 'Solange ein Link gilt, wird kein neuer gesendet, und pro Tag werden nur wenige gesendet.',
  },
  confirm: { title: 'Anmelden als', text: 'Fahren Sie nur fort, wenn dies Ihr Konto ist.', button: 'Weiter' },
  unsent: {
    title: 'Das wurde nicht gespeichert',
    expired:
      'Ihre Anmeldung ist abgelaufen. Um Ihre Eingaben zu behalten, lassen Sie diesen Tab offen und melden Sie sich in einem neuen an. Laden Sie dann diese Seite neu, und lassen Sie den Browser das Formular erneut senden.',
    forged:
      'Das Formular war veraltet oder kam von einer anderen Website. Gehen Sie zurück, kopieren Sie Ihre Eingaben und laden Sie die Seite neu.',
    button: 'In neuem Tab anmelden',
  },
  notice: {
    console: 'Melden Sie sich bei der Konsole an:',
    account: 'Melden Sie sich bei Ihrer Kontoseite an:',
    text: (minutes) =>
      `Dieser Link gilt einmal und für ${minutes} Min. Geben Sie ihn nicht weiter. Wenn Sie ihn nicht angefordert haben, ignorieren Sie diese Nachricht.`,
  },
};
