import type { Wording } from './en.ts';

export const SPANISH: Wording = {
  name: 'Español',
  signIn: 'Iniciar sesión',
  lead: {
    console: 'La consola de políticas y avisos.',
    account: 'Consulte y gestione lo que ha aceptado.',
  },
  types: {
    'm.login.password': 'Iniciar sesión con contraseña',
    notice_link: 'Recibir un enlace de acceso en su aplicación de chat',
    api_token: 'Iniciar sesión con un token de API',
  },
  fields: {
    userOrEmail: 'Usuario o correo electrónico',
    user: 'Usuario',
    password: 'Contraseña',
    token: 'Token de API',
  },
  sendLink: 'Enviarme un enlace',
  noMethod: 'Por ahora no hay forma de iniciar sesión aquí. Avise a los responsables de este servidor.',
  back: 'Volver al inicio de sesión',
  signedOut: 'Ha cerrado la sesión.',
  wait: (minutes) => `Vuelva a intentarlo en ${minutes} min.`,
  problems: {
    incomplete: 'Rellene todos los campos.',
    notOffered: 'Esa forma de iniciar sesión no se ofrece aquí.',
    wrong: 'Los datos no son correctos. Revíselos y vuelva a intentarlo.',
    noRole: 'Su cuenta no tiene ningún rol en la consola. Pida uno a un administrador.',
    locked: 'Su cuenta está bloqueada. Contacte con los responsables de este servidor.',
    staleForm:
      'La página estaba desactualizada. Vuelva a intentarlo y compruebe que las cookies están permitidas.',
    deadLink: 'Ese enlace ya se usó o ha caducado. Pida uno nuevo.',
    tooMany: 'Ha habido demasiados intentos.',
    unavailable: 'No se han podido comprobar sus datos. Vuelva a intentarlo en un momento.',
  },
  sent: {
    title: 'Revise su aplicación de chat',
    text: (room, minutes) =>
      `Si esa cuenta puede iniciar sesión aquí, hay un enlace en la sala «${room}». Puede que antes tenga que aceptar una invitación. El enlace sirve una sola vez, durante ${minutes} min.`,
    again: 'No se envía otro enlace mientras el anterior siga vigente, y solo se envían unos pocos al día.',
  },
  confirm: { title: 'Iniciar sesión como', text: 'Continúe solo si esta es su cuenta.', button: 'Continuar' },
  unsent: {
    title: 'No se ha guardado',
    expired:
      'Su sesión ha terminado. Para conservar lo que escribió, deje abierta esta pestaña e inicie sesión en otra. Después recargue esta página y deje que el navegador reenvíe el formulario.',
    forged:
      'El formulario estaba desactualizado o venía de otro sitio. Vuelva atrás, copie lo que escribió y recargue la página.',
    button: 'Iniciar sesión en otra pestaña',
  },
  notice: {
    console: 'Inicie sesión en la consola:',
    account: 'Inicie sesión en la página de su cuenta:',
    text: (minutes) =>
      `Este enlace sirve una sola vez, durante ${minutes} min. No lo comparta. Si no lo ha pedido, ignore este mensaje.`,
  },
};
