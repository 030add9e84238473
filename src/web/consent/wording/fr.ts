import { datesIn } from './dates.ts';
import type { Wording } from './en.ts';

export const FRENCH: Wording = {
  language: 'fr',
  direction: 'ltr',
  ...datesIn('fr'),
  languages: 'Langue',
  policies: 'Conditions et politiques',
  allPolicies: 'Tous les documents',
  noPolicies: 'Aucun document n’a été publié ici.',
  version: (version) => `Version ${version}`,
  published: (date) => `Publiée le ${date}`,
  fingerprint: 'Empreinte SHA-256 de ce texte',
  permanentLink: 'Lien permanent',
  otherVersions: 'Autres versions',
  review: 'Veuillez lire et accepter',
  pleaseRead: 'Veuillez lire ce document. Vous pourrez l’accepter en bas de la page.',
  pleaseReadAll: 'Ces documents requièrent votre accord. Vous pourrez le donner en bas de la page.',
  skipToAgreement: 'Aller en bas de la page',
  deadline: (time) => `À accepter avant le ${time}.`,
  overdue: (time) => `Votre accord était attendu avant le ${time}.`,
  changedSince: (version) => `Ce qui a changé depuis la version ${version}, que vous avez acceptée`,
  changedHere: 'Ce qui change dans cette version',
  compare: 'Modifications du texte',
  removed: 'Supprimé',
  added: 'Ajouté',
  sameWords: 'Le texte est identique.',
  notCompared: 'Les deux textes ne peuvent pas être comparés ici. Veuillez lire celui-ci en entier.',
  readVersion: (version) => `Lire la version ${version}`,
  agreement: 'Votre accord',
  agreeingAs: 'Vous acceptez en tant que',
  agree: 'J’accepte',
  whatIsKept: 'Votre compte, l’heure, ainsi que chaque version et langue affichées ici seront enregistrés.',
  upToDate: 'Vous êtes à jour',
  nothingToDo: 'Vous n’avez rien à faire.',
  agreedOn: (date) => `Vous avez accepté cette version le ${date}.`,
  howToAgree: 'Si votre accord vous a été demandé, ouvrez le lien personnel figurant dans le message reçu.',
  superseded: (version) => `Ceci est une ancienne version. La version en vigueur est la ${version}.`,
  readCurrent: 'Lire la version en vigueur',
  thanks: 'Merci',
  recorded: 'Votre accord a été enregistré pour\u00a0:',
  goBack: 'Vous pouvez fermer cette page et revenir à votre application Matrix.',
  accountPage: 'Gérer vos accords',
  oneMoreStep: 'Encore une étape',
  stillAwaits: 'Votre accord reste nécessaire pour\u00a0:',
  readOn: 'Continuer',
  notRecorded: 'Votre accord n’a PAS été enregistré.',
  tryAgain: 'Réessayer',
  problems: {
    malformed: {
      title: 'Cette demande est incomplète',
      advice:
        'Une partie du lien ou du formulaire est absente ou illisible. Rouvrez le lien du message reçu.',
    },
    wrongSignature: {
      title: 'Ce lien n’est pas valide',
      advice: 'Il a peut-être été tronqué ou modifié lors de la copie. Rouvrez le lien du message reçu.',
    },
    unknownUser: {
      title: 'Compte introuvable',
      advice: 'Ce lien correspond à un compte qui n’existe pas sur ce serveur.',
    },
    unknownVersion: {
      title: 'Document introuvable',
      advice: 'Ce document, cette version ou cette traduction n’a pas été publié ici.',
    },
    tooManyRequests: {
      title: 'Trop de requêtes',
      advice:
        'Trop de requêtes proviennent de votre réseau. Veuillez patienter une minute, puis recharger cette page.',
    },
    brokenTemplate: {
      title: 'Impossible d’afficher cette page',
      advice: 'Veuillez prévenir l’administrateur du serveur. La cause figure dans le journal du service.',
    },
    unavailable: {
      title: 'Service momentanément indisponible',
      advice:
        'Le service ne peut pas accéder à ses données pour le moment. Veuillez réessayer dans quelques minutes.',
    },
  },
};
