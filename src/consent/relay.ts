export async function relayAgreements(_parts: object): Promise<boolean> {
  return false;
}
