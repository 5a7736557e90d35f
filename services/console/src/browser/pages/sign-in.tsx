import type { JSX } from 'preact';
import { useEffect, useRef } from 'preact/hooks';
import { token } from '../api.js';
import { Alert } from '../parts/states.js';

export function SignIn({ onToken }: { onToken(): void }): JSX.Element {
  const input = useRef<HTMLInputElement>(null);
  useEffect(() => input.current?.focus(), []);
  const submit = (event: Event): void => {
    event.preventDefault();
    token.set(input.current?.value.trim() ?? '');
    onToken();
  };
  return (
    <main class="sign-in">
      <form class="card" onSubmit={submit}>
        <h1 class="brand">
          <img src="/console/icon.svg" alt="" /> Millrace
        </h1>
        <p>Give the token that this node was started with. It is kept until you close the tab.</p>
        {token.get() && <Alert title="Refused">That is not this node's token.</Alert>}
        <label class="field">
          HTTP token
          <input ref={input} type="password" required pattern="[ -~]+" title="Printable ASCII" autocomplete="off" />
        </label>
        <button type="submit" class="primary">
          Sign in
        </button>
      </form>
    </main>
  );
}
