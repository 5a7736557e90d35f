import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { query } from '../api.js';
import { useLoad, useRun } from '../hooks.js';
import { Choice, Page } from '../parts/page.js';
import type { SqlRequest } from '../protocol.js';
import { href } from '../route.js';
import { Outcome, type View } from './sql-outcome.js';

interface EditorState {
  readonly sql: string;
  readonly database?: string;
  readonly mode?: 'auto' | 'batch' | 'streaming';
  readonly view?: View;
}

const rowsMax = 1000;
const modes = [
  ['auto', 'Default'],
  ['batch', 'Batch'],
  ['streaming', 'Streaming'],
] as const;

/** Outlives the page, but is stored nowhere, since statements may hold secrets. */
let kept: EditorState = { sql: '' };

/** Opens the editor with a statement, and does not run it. */
export function EditButton({ text, state }: { text: string; state: EditorState }): JSX.Element {
  const open = (): void => {
    kept = state;
    location.hash = href('sql');
  };
  return (
    <button type="button" class="small" onClick={open}>
      {text}
    </button>
  );
}

export function SqlPage({ initialDatabase = 'default' }: { initialDatabase: string | undefined }): JSX.Element {
  const [state, setState] = useState(kept);
  const { sql, database = initialDatabase, mode = 'auto', view = 'table' } = state;
  const change = (part: Partial<EditorState>): void => {
    kept = { ...kept, ...part };
    setState(kept);
  };
  const [request, setRequest] = useState<SqlRequest>();
  const run = useRun(request, rowsMax);
  const isBusy = run?.state === 'running' || run?.state === 'live';
  const editor = useRef<HTMLTextAreaElement>(null);
  const databases = useRef<string[]>([]);
  const listed = useLoad(run?.tookMs, (signal) => query('SHOW DATABASES', signal)).value;
  if (listed) databases.current = listed.rows.map(([name]) => name ?? '');

  const position = request?.sql === sql ? run?.failure?.body.position : undefined;
  const lines = sql.split('\n');
  useEffect(() => {
    editor.current?.focus();
    if (!position) return;
    const start = lines.slice(0, position.line - 1).reduce((at, line) => at + line.length + 1, position.column - 1);
    editor.current?.setSelectionRange(start, start + (/^\w+/.exec(sql.slice(start))?.[0].length ?? 1));
  }, [run?.failure]);

  const start = (event: Event): void => {
    event.preventDefault();
    if (kept.sql.trim()) setRequest({ sql: kept.sql, database, mode: mode === 'auto' ? undefined : mode });
  };
  const onKeyDown = (event: KeyboardEvent): void => {
    if (event.key === 'Enter' && (event.ctrlKey || event.metaKey)) start(event);
    if (event.key === 'Escape') run?.stop();
  };
  const options = [...new Set([...databases.current, database])].map((name) => [name, name] as const);
  return (
    <Page
      title="SQL"
      note="Ctrl+Enter runs the script, and Escape cancels it. In streaming mode a result follows its tables."
    >
      <form class="card" onSubmit={start} onKeyDown={onKeyDown}>
        <div class="editor">
          <div class="gutter" aria-hidden="true">
            {lines.map((_, index) => (
              <div class={index + 1 === position?.line ? 'line-number fault' : 'line-number'}>{index + 1}</div>
            ))}
          </div>
          <textarea
            ref={editor}
            aria-label="Statements"
            placeholder="SHOW TABLES"
            rows={Math.max(7, lines.length + 1)}
            wrap="off"
            spellcheck={false}
            autocapitalize="off"
            value={sql}
            onInput={({ currentTarget }) => change({ sql: currentTarget.value })}
          />
        </div>
        <div class="toolbar">
          <button type="submit" class="primary">
            Run
          </button>
          <button type="button" disabled={!isBusy} onClick={() => run?.stop()}>
            Cancel
          </button>
          <span class="grow" />
          <Choice
            label="Database"
            value={database}
            options={options}
            onChange={(value) => change({ database: value })}
          />
          <Choice label="Mode" value={mode} options={modes} onChange={(value) => change({ mode: value })} />
        </div>
      </form>
      <Outcome run={run} sql={request?.sql ?? ''} view={view} onView={(value) => change({ view: value })} />
    </Page>
  );
}
