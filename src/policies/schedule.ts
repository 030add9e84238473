export async function publishDue(_parts: object): Promise<void> {}
