import type { ClusterStatus } from '@millrace/client';
import { useEffect, useState } from 'preact/hooks';

/** An address only chooses among things that exist. It never carries SQL, since any site can link to it. */
export const href = (...parts: string[]): string => `#/${parts.map(encodeURIComponent).join('/')}`;

export interface PageProps {
  readonly status: ClusterStatus;
  /** The parts of the address after the page's name. */
  readonly path: readonly string[];
}

function currentRoute(): string[] {
  try {
    return location.hash.split('/').slice(1).map(decodeURIComponent);
  } catch {
    return [];
  }
}

export function useRoute(): string[] {
  const [route, setRoute] = useState(currentRoute);
  useEffect(() => {
    const update = (): void => setRoute(currentRoute());
    addEventListener('hashchange', update);
    update();
    return () => removeEventListener('hashchange', update);
  }, []);
  return route;
}
