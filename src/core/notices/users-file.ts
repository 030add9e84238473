import { USER_HEADINGS } from '../accounts/index.ts';
import { HeraldError } from '../../runtime/errors.ts';
import type { UserLine } from '../../text/csv/header.ts';
import { openCsv, type CsvFile } from '../../text/csv/read.ts';

export interface UsersFile {
  users: UserLine[];
  /** For `checkPassedOver`, since only the service knows which accounts exist. */
  passedOver: UserLine[];
  warnings: string[];
}

/** The recipients in a plain list or a CSV file, as they are written there. */
export async function readUsersFile(file: CsvFile): Promise<UsersFile> {
  const columns = { user_id: USER_HEADINGS };
  const table = openCsv(file, { columns, required: ['user_id'], plainList: true });
  const users = await table.map(({ line, cells }) => {
    if (cells.user_id === undefined)
      throw new HeraldError('the user is empty. Fill it in, or remove the row.');
    return { user: cells.user_id, line };
  });
  if (users.length === 0) throw new HeraldError(`${file.name} names nobody. Put one user on each line.`);
  return { users, passedOver: table.passedOver, warnings: table.warnings };
}
