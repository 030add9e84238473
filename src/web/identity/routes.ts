export { identityApi as identityService } from '../../integrations/identity/routes.ts';
