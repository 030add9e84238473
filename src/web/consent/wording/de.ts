import { datesIn } from './dates.ts';
import type { Wording } from './en.ts';

export const GERMAN: Wording = {
  language: 'de',
  direction: 'ltr',
  ...datesIn('de'),
  languages: 'Sprache',
  policies: 'Richtlinien',
  allPolicies: 'Alle Richtlinien',
  noPolicies: 'Hier wurde noch keine Richtlinie veröffentlicht.',
  version: (version) => `Version ${version}`,
  published: (date) => `Veröffentlicht am ${date}`,
  fingerprint: 'SHA-256 dieses Textes',
  permanentLink: 'Dauerhafter Link',
  otherVersions: 'Andere Versionen',
  review: 'Bitte lesen und zustimmen',
  pleaseRead: 'Bitte lesen Sie dieses Dokument. Am Ende der Seite können Sie zustimmen.',
  pleaseReadAll: 'Diese Dokumente benötigen Ihre Zustimmung. Sie können sie am Ende der Seite erteilen.',
  skipToAgreement: 'Zum Seitenende',
  deadline: (time) => `Bitte stimmen Sie bis zum ${time} zu.`,
  overdue: (time) => `Ihre Zustimmung war bis zum ${time} fällig.`,
  changedSince: (version) => `Änderungen seit Version ${version}, der Sie zugestimmt haben`,
  changedHere: 'Änderungen in dieser Version',
  compare: 'Änderungen im Wortlaut',
  removed: 'Entfernt',
  added: 'Hinzugefügt',
  sameWords: 'Der Wortlaut ist unverändert.',
  notCompared: 'Die beiden Texte lassen sich hier nicht vergleichen. Bitte lesen Sie diesen vollständig.',
  readVersion: (version) => `Version ${version} lesen`,
  agreement: 'Ihre Zustimmung',
  agreeingAs: 'Sie stimmen zu als',
  agree: 'Ich stimme zu',
  whatIsKept: 'Gespeichert werden Ihr Konto, der Zeitpunkt sowie jede hier gezeigte Version und Sprache.',
  upToDate: 'Alles erledigt',
  nothingToDo: 'Sie müssen nichts weiter tun.',
  agreedOn: (date) => `Sie haben dieser Version am ${date} zugestimmt.`,
  howToAgree:
    'Wenn Sie um Zustimmung gebeten wurden, öffnen Sie den persönlichen Link in Ihrer Benachrichtigung.',
  superseded: (version) => `Dies ist eine frühere Version. Aktuell gilt Version ${version}.`,
  readCurrent: 'Aktuelle Version lesen',
  thanks: 'Vielen Dank',
  recorded: 'Ihre Zustimmung wurde gespeichert für:',
  goBack: 'Sie können diese Seite schließen und zu Ihrer Matrix-App zurückkehren.',
  accountPage: 'Ihre Zustimmungen verwalten',
  oneMoreStep: 'Noch ein Schritt',
  stillAwaits: 'Ihre Zustimmung steht noch aus für:',
  readOn: 'Weiter',
  notRecorded: 'Ihre Zustimmung wurde NICHT gespeichert.',
  tryAgain: 'Erneut versuchen',
  problems: {
    malformed: {
      title: 'Diese Anfrage ist unvollständig',
      advice:
        'Ein Teil des Links oder Formulars fehlt oder ist unlesbar. Öffnen Sie den Link in Ihrer Benachrichtigung erneut.',
    },
    wrongSignature: {
      title: 'Dieser Link ist ungültig',
      advice:
        'Er wurde beim Kopieren möglicherweise gekürzt oder verändert. Öffnen Sie den Link in Ihrer Benachrichtigung erneut.',
    },
    unknownUser: {
      title: 'Konto nicht gefunden',
      advice: 'Dieser Link gehört zu einem Konto, das es auf diesem Server nicht gibt.',
    },
    unknownVersion: {
      title: 'Richtlinie nicht gefunden',
      advice: 'Diese Richtlinie, Version oder Übersetzung wurde hier nicht veröffentlicht.',
    },
    tooManyRequests: {
      title: 'Zu viele Anfragen',
      advice:
        'Aus Ihrem Netzwerk kamen zu viele Anfragen. Bitte warten Sie eine Minute und laden Sie diese Seite dann neu.',
    },
    brokenTemplate: {
      title: 'Diese Seite kann nicht angezeigt werden',
      advice:
        'Bitte informieren Sie die Administration des Servers. Die Ursache steht im Protokoll des Dienstes.',
    },
    unavailable: {
      title: 'Vorübergehend nicht verfügbar',
      advice:
        'Der Dienst kann gerade nicht auf seine Daten zugreifen. Bitte versuchen Sie es in einigen Minuten erneut.',
    },
  },
};
