import type { ComponentChildren, JSX } from 'preact';
import type { Failure } from '../api.js';
import type { Loaded } from '../hooks.js';

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): JSX.Element {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children && <p>{children}</p>}
    </div>
  );
}

export function Loading({ text = 'Loading' }: { text?: string }): JSX.Element {
  return (
    <div class="empty loading" role="status">
      {text}…
    </div>
  );
}

export function Alert({ title, children }: { title: string; children: ComponentChildren }): JSX.Element {
  return (
    <div class="alert" role="alert">
      <strong>{title}</strong> {children}
    </div>
  );
}

export function Failed({ failure }: { failure: Failure }): JSX.Element {
  return <Alert title={failure.body.code}>{failure.message}</Alert>;
}

/** After a failed refresh, the last value stays under the error. */
export function Await<T>({
  loaded: { value, failure },
  children,
}: {
  loaded: Loaded<T>;
  children(value: T): ComponentChildren;
}): JSX.Element {
  return (
    <>
      {failure && <Failed failure={failure} />}
      {value === undefined ? !failure && <Loading /> : children(value)}
    </>
  );
}

export type Tone = 'good' | 'warn' | 'bad' | 'info' | 'plain';

export function Badge({
  tone = 'plain',
  children,
}: {
  tone?: Tone | undefined;
  children: ComponentChildren;
}): JSX.Element {
  return <span class={`badge ${tone}`}>{children}</span>;
}
