import type { Wording } from './en.ts';

export const FRENCH: Wording = {
  name: 'Français',
  signIn: 'Se connecter',
  lead: {
    console: 'La console des politiques et des avis.',
    account: 'Consultez et gérez ce que vous avez accepté.',
  },
  types: {
    'm.login.password': 'Se connecter avec un mot de passe',
    notice_link: 'Recevoir un lien de connexion dans votre messagerie',
    api_token: 'Se connecter avec un jeton d’API',
  },
  fields: {
    userOrEmail: 'Nom d’utilisateur ou e-mail',
    user: 'Nom d’utilisateur',
    password: 'Mot de passe',
    token: 'Jeton d’API',
  },
  sendLink: 'M’envoyer un lien',
  noMethod:
    'Aucun moyen de connexion n’est disponible pour le moment. Prévenez les responsables de ce serveur.',
  back: 'Retour à la connexion',
  signedOut: 'Votre session est fermée.',
  wait: (minutes) => `Réessayez dans ${minutes} min.`,
  problems: {
    incomplete: 'Remplissez tous les champs.',
    notOffered: 'Ce moyen de connexion n’est pas proposé ici.',
    wrong: 'Ces informations sont incorrectes. Vérifiez-les et réessayez.',
    noRole: 'Votre compte n’a aucun rôle dans la console. Demandez-en un à un administrateur.',
    locked: 'Votre compte est verrouillé. Contactez les responsables de ce serveur.',
    staleForm: 'Cette page n’était plus à jour. Réessayez, et vérifiez que les cookies sont autorisés.',
    deadLink: 'Ce lien a déjà servi ou a expiré. Demandez-en un nouveau.',
    tooMany: 'Il y a eu trop de tentatives.',
    unavailable: 'Vos informations n’ont pas pu être vérifiées. Réessayez dans un instant.',
  },
  sent: {
    title: 'Consultez votre messagerie',
    text: (room, minutes) =>
      `Si ce compte peut se connecter ici, un lien vous attend dans le salon «\u00a0${room}\u00a0». Il faudra peut-être d’abord accepter une invitation. Le lien est à usage unique et valable ${minutes} min.`,
    again:
      'Aucun nouveau lien n’est envoyé tant que le précédent est valable, et leur nombre par jour est limité.',
  },
  confirm: {
    title: 'Se connecter en tant que',
    text: 'Ne continuez que s’il s’agit de votre compte.',
    button: 'Continuer',
  },
  unsent: {
    title: 'Rien n’a été enregistré',
    expired:
      'Votre session a pris fin. Pour conserver votre saisie, laissez cet onglet ouvert et reconnectez-vous dans un autre. Rechargez ensuite cette page, et laissez le navigateur renvoyer le formulaire.',
    forged:
      'Le formulaire n’était plus à jour, ou venait d’un autre site. Revenez en arrière, copiez votre saisie et rechargez la page.',
    button: 'Se connecter dans un nouvel onglet',
  },
  notice: {
    console: 'Connectez-vous à la console\u00a0:',
    account: 'Connectez-vous à la page de votre compte\u00a0:',
    text: (minutes) =>
      `Ce lien est à usage unique et valable ${minutes} min. Ne le partagez pas. Si vous ne l’avez pas demandé, ignorez ce message.`,
  },
};
