import { stringifyJson } from '@millrace/model';

/** A result as lines of text: its columns, then its rows in sorted order. */
export function linesOf({ columns, rows }): string[] {
  return [
    columns.map(({ name, type }) => `${name} ${type}`).join(', '),
    ...rows.map((row) => stringifyJson(row)).sort(),
  ];
}

/** Lets the waiting events and the jobs catch up, and asks each question. */
export async function answersOf(client, questions: string[]): Promise<Record<string, string[]>> {
  await client.sql('CALL sys.sync()');
  const answers = {};
  for (const question of questions) answers[question] = linesOf(await client.sql(question));
  return answers;
}

/** The next changes that the pinned consumer gets. */
export async function consumed(client, count: number): Promise<string[]> {
  const changes = [];
  const feed = client.table('charts').changes({ from: 'earliest', consumer: 'librarian' });
  for await (const { op, row, offset } of feed) {
    if (changes.push(stringifyJson([offset, op, row])) < count) continue;
    await feed.commit();
    break;
  }
  return changes;
}
