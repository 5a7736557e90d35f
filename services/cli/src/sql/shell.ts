import { createInterface, type Interface } from 'node:readline/promises';
import type { Client, SqlSession } from '@millrace/client';
import { splitStatements } from '@millrace/sql';
import type { ResultFormat } from '../output/formats.js';
import { tell } from '../output/streams.js';
import { Completer } from './completion.js';
import { History, historyEntriesMax } from './history.js';
import { runScript } from './script.js';

const prompts = { first: 'millrace> ', more: '       -> ' };
const quitWord = /^\s*(\\q|quit|exit)\s*;?\s*$/i;
const helpWord = /^\s*(\\\?|help)\s*;?\s*$/i;
const help = `End a statement with a semicolon; it may take several lines. Try SHOW TABLES;
  Tab       completes keywords, tables and columns
  Up, Down  recall earlier statements
  Ctrl-C    cancels the running query, or drops what has been typed
  Ctrl-D    leaves, as does quit`;

/** Reads statements from the terminal and runs them, until the user leaves. */
export function runShell(client: Client, format: ResultFormat): Promise<void> {
  return new Shell(client.session(), format).run();
}

class Shell {
  readonly #history = new History();
  readonly #completer: Completer;
  readonly #terminal: Interface;
  /** Lines that have been entered and not yet looked at: a paste brings many at once. */
  readonly #entered: string[] = [];
  /** The lines of an unfinished statement. */
  #typed = '';
  /** Readline's own list of what Up recalls. */
  #recalled: string[] = [];
  #running: AbortController | undefined;
  #isClosed = false;
  #wake = (): void => undefined;

  constructor(
    private readonly session: SqlSession,
    private readonly format: ResultFormat,
  ) {
    this.#completer = new Completer(session);
    this.#terminal = createInterface({
      input: process.stdin,
      // With results going to a file, the prompt still belongs on the terminal.
      output: process.stdout.isTTY ? process.stdout : process.stderr,
      history: [...this.#history.entries],
      historySize: historyEntriesMax,
      completer: (before) => this.#completer.complete(this.#typed + before, this.#typed + this.#terminal.line),
    });
  }

  async run(): Promise<void> {
    this.#listen();
    tell("Millrace SQL. End statements with ';'. Type help for the keys, and quit to leave.");
    for (let line = await this.#nextLine(); line !== undefined; line = await this.#nextLine()) {
      if (this.#typed === '' && quitWord.test(line)) break;
      if (this.#typed === '' && helpWord.test(line)) for (const each of help.split('\n')) tell(each);
      else await this.#take(line);
    }
    this.#terminal.close();
  }

  #listen(): void {
    this.#terminal
      .on('line', (line) => {
        this.#entered.push(line);
        this.#wake();
      })
      .on('close', () => {
        this.#isClosed = true;
        this.#wake();
      })
      .on('SIGINT', () => this.#interrupt())
      // Readline remembers lines; whole statements take their place.
      .on('history', (lines) => {
        this.#recalled = lines;
        lines.splice(0, lines.length, ...this.#history.entries);
      });
  }

  async #nextLine(): Promise<string | undefined> {
    if (this.#entered.length === 0 && !this.#isClosed) {
      this.#prompt();
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    return this.#entered.shift();
  }

  #prompt(): void {
    this.#terminal.setPrompt(this.#typed === '' ? prompts.first : prompts.more);
    this.#terminal.prompt(true);
  }

  async #take(line: string): Promise<void> {
    const text = `${this.#typed}${line}\n`;
    const { statements, rest } = splitStatements(text);
    this.#typed = statements.length === 0 && rest !== '' ? text : rest;
    if (statements.length === 0) return;
    const script = text.slice(0, text.length - rest.length);
    this.#history.add(script);
    this.#recalled.splice(0, this.#recalled.length, ...this.#history.entries);
    this.#running = new AbortController();
    await runScript(this.session, script, this.format, this.#running.signal);
    this.#running = undefined;
    this.#completer.forget();
  }

  #interrupt(): void {
    this.#entered.length = 0;
    this.#typed = '';
    if (this.#running) this.#running.abort();
    else {
      this.#terminal.write(null, { ctrl: true, name: 'e' });
      this.#terminal.write(null, { ctrl: true, name: 'u' });
      process.stderr.write('^C\n');
      this.#prompt();
    }
  }
}
