import type { SqlSession } from '@millrace/client';
import { quoteIdentifier } from '@millrace/model';
import { builtInFunctionNames } from '@millrace/sql';

const keywords =
  `ADD ALL ALTER AND ARRAY AS ASC BETWEEN BIGINT BOOLEAN BY BYTES CALL CASE CAST COLUMN COMMENT CREATE CROSS
  CUBE DATABASE DATABASES DATE DECIMAL DELETE DESC DESCRIBE DISTINCT DOUBLE DROP ELSE END ENFORCED EXECUTE EXISTS EXPLAIN
  FALSE FILTER FLOAT FOR FROM FULL FUNCTION FUNCTIONS GROUP GROUPING HAVING IF IN INNER INSERT INT INTERVAL INTO IS JOB
  JOBS JOIN KEY LEFT LIKE LIMIT MAP MATERIALIZED NOT NULL ON OR ORDER OUTER OVER OVERWRITE PARTITION PARTITIONED
  PARTITIONS PRIMARY RENAME RESET RIGHT ROLLUP ROW SELECT SET SHOW SMALLINT STATEMENT STRING SYSTEM_TIME TABLE TABLES
  TEMPORARY THEN TIME TIMESTAMP TIMESTAMP_LTZ TINYINT TRUE UNION UNNEST UPDATE USE VALUES VARCHAR VARIANT VIEW VIEWS WHEN
  WHERE WITH`.split(/\s+/);

const wordPattern = /[\p{L}\p{N}_$]+/gu;
const wordAtEnd = /(?:`[^`\s]*|[\p{L}\p{N}_$]*)$/u;
const beforeTable = /\b(FROM|JOIN|INTO|TABLE|UPDATE|DESCRIBE|EXISTS)\s+$/i;
/** The tables of one statement whose columns are offered. */
const describedTablesMax = 8;
/** Typing must not hang on a cluster that is away. */
const askMs = 2000;

/** Completes keywords, functions, databases, tables, and the columns of the tables that a statement names. */
export class Completer {
  readonly #names = new Map<string, string[]>();

  constructor(private readonly session: SqlSession) {}

  /** A statement has run, so the catalog or the current database may have changed. */
  forget(): void {
    this.#names.clear();
  }

  /** The completions of the word that `before` ends in, and that word. `statement` is all that has been typed. */
  async complete(before: string, statement: string): Promise<[string[], string]> {
    const word = (wordAtEnd.exec(before.slice(-1000)) as RegExpExecArray)[0];
    const lead = before.slice(0, before.length - word.length);
    const names = await this.#namesAfter(lead, statement);
    const spelled = names.map((name) => (word.startsWith('`') || !isPlain(name) ? quoteIdentifier(name) : name));
    const wantsName = word === '' || lead.endsWith('.') || beforeTable.test(lead);
    const words = wantsName ? [] : [...keywords, ...builtInFunctionNames()];
    const inCase = word === word.toLowerCase() ? words.map((each) => each.toLowerCase()) : words;
    return [[...new Set([...spelled, ...inCase])].filter((each) => each.startsWith(word)).sort(), word];
  }

  async #namesAfter(lead: string, statement: string): Promise<string[]> {
    const databases = await this.#ask('SHOW DATABASES');
    if (/\b(USE|DATABASE)\s+$/i.test(lead)) return databases;
    const qualifier = /([\w-]+)`?\.$/.exec(lead.slice(-1000))?.[1];
    if (qualifier !== undefined && databases.includes(qualifier)) return this.#tablesOf(qualifier);
    const tables = await this.#ask('SHOW TABLES');
    if (beforeTable.test(lead)) return [...tables, ...databases];
    const words = new Set(statement.match(wordPattern));
    const named = tables
      .filter((table) => words.has(table) || statement.includes(quoteIdentifier(table)))
      .map(quoteIdentifier);
    for (const database of databases.filter((each) => words.has(each))) {
      const inside = (await this.#tablesOf(database)).filter((table) => words.has(table));
      named.push(...inside.map((table) => `${quoteIdentifier(database)}.${quoteIdentifier(table)}`));
    }
    const columns = await Promise.all(named.slice(0, describedTablesMax).map((name) => this.#ask(`DESCRIBE ${name}`)));
    return [...columns.flat(), ...(qualifier === undefined ? tables : [])];
  }

  #tablesOf(database: string): Promise<string[]> {
    return this.#ask(`SHOW TABLES FROM ${quoteIdentifier(database)}`);
  }

  /** The first column of a statement's result; nothing when it fails. */
  async #ask(statement: string): Promise<string[]> {
    let names = this.#names.get(statement);
    if (!names) {
      const result = await this.session.sql(statement, { signal: AbortSignal.timeout(askMs) }).catch(() => undefined);
      names = result?.rows.map(([name]) => String(name)).filter((name) => !/\p{Cc}/u.test(name)) ?? [];
      this.#names.set(statement, names);
    }
    return names;
  }
}

function isPlain(name: string): boolean {
  return /^[\p{L}_][\p{L}\p{N}_$]*$/u.test(name) && !keywords.includes(name.toUpperCase());
}
