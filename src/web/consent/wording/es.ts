import { datesIn } from './dates.ts';
import type { Wording } from './en.ts';

export const SPANISH: Wording = {
  language: 'es',
  direction: 'ltr',
  ...datesIn('es'),
  languages: 'Idioma',
  policies: 'Políticas',
  allPolicies: 'Todas las políticas',
  noPolicies: 'Aquí no se ha publicado ninguna política.',
  version: (version) => `Versión ${version}`,
  published: (date) => `Publicada el ${date}`,
  fingerprint: 'SHA-256 de este texto',
  permanentLink: 'Enlace permanente',
  otherVersions: 'Otras versiones',
  review: 'Por favor, lea y acepte',
  pleaseRead: 'Lea este documento. Podrá aceptarlo al final de la página.',
  pleaseReadAll: 'Estos documentos requieren su aceptación. Podrá darla al final de la página.',
  skipToAgreement: 'Ir al final',
  deadline: (time) => `Acepte antes del ${time}.`,
  overdue: (time) => `El plazo para aceptar venció el ${time}.`,
  changedSince: (version) => `Qué ha cambiado desde la versión ${version}, que usted aceptó`,
  changedHere: 'Qué cambia en esta versión',
  compare: 'Cambios en el texto',
  removed: 'Eliminado',
  added: 'Añadido',
  sameWords: 'El texto es el mismo.',
  notCompared: 'No es posible comparar aquí los dos textos. Lea este por completo.',
  readVersion: (version) => `Leer la versión ${version}`,
  agreement: 'Su aceptación',
  agreeingAs: 'Usted acepta como',
  agree: 'Acepto',
  whatIsKept: 'Se registrarán su cuenta, la hora y cada versión e idioma que se muestran aquí.',
  upToDate: 'Está al día',
  nothingToDo: 'No tiene que hacer nada.',
  agreedOn: (date) => `Aceptó esta versión el ${date}.`,
  howToAgree: 'Si se le ha pedido su aceptación, abra el enlace personal del aviso que recibió.',
  superseded: (version) => `Esta es una versión anterior. La vigente es la ${version}.`,
  readCurrent: 'Leer la versión vigente',
  thanks: 'Gracias',
  recorded: 'Su aceptación ha quedado registrada para:',
  goBack: 'Puede cerrar esta página y volver a su aplicación de Matrix.',
  accountPage: 'Gestionar sus aceptaciones',
  oneMoreStep: 'Un paso más',
  stillAwaits: 'Aún falta su aceptación para:',
  readOn: 'Continuar',
  notRecorded: 'Su aceptación NO se ha registrado.',
  tryAgain: 'Volver a intentarlo',
  problems: {
    malformed: {
      title: 'La solicitud está incompleta',
      advice:
        'Falta una parte del enlace o del formulario, o no se puede leer. Vuelva a abrir el enlace de su aviso.',
    },
    wrongSignature: {
      title: 'Este enlace no es válido',
      advice: 'Puede que se haya cortado o modificado al copiarlo. Vuelva a abrir el enlace de su aviso.',
    },
    unknownUser: {
      title: 'Cuenta no encontrada',
      advice: 'Este enlace corresponde a una cuenta que no existe en este servidor.',
    },
    unknownVersion: {
      title: 'Política no encontrada',
      advice: 'Esta política, versión o traducción no se ha publicado aquí.',
    },
    tooManyRequests: {
      title: 'Demasiadas solicitudes',
      advice:
        'Han llegado demasiadas solicitudes desde su red. Espere un minuto y vuelva a cargar esta página.',
    },
    brokenTemplate: {
      title: 'No se ha podido mostrar esta página',
      advice: 'Avise al administrador del servidor. La causa figura en el registro del servicio.',
    },
    unavailable: {
      title: 'No disponible temporalmente',
      advice:
        'El servicio no puede acceder a sus datos en este momento. Vuelva a intentarlo en unos minutos.',
    },
  },
};
