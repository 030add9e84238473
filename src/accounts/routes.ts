import type { AdminApi } from '../http/admin-api.ts';

export function accountRoutes(_api: AdminApi, _parts: object): void {}
