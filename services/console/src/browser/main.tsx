import { type JSX, render } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { call, clusterStatus, token } from './api.js';
import { counted } from './format.js';
import { refreshMs, useLoad } from './hooks.js';
import { ClusterPage } from './pages/cluster.js';
import { DashboardPage } from './pages/dashboard.js';
import { JobsPage } from './pages/jobs.js';
import { LakePage } from './pages/lake.js';
import { SignIn } from './pages/sign-in.js';
import { SqlPage } from './pages/sql.js';
import { TablesPage } from './pages/tables.js';
import { Await, Empty } from './parts/states.js';
import type { Dashboard } from './protocol.js';
import { href, type PageProps, useRoute } from './route.js';

interface Section {
  readonly title: string;
  /** An SVG path in a square of 24. */
  readonly icon: string;
  page(props: PageProps): JSX.Element;
}

function sectionsOf(dashboard: Dashboard | null | undefined): Section[] {
  const always: Section[] = [
    {
      title: 'Cluster',
      icon: 'M4 4h16v6H4zM4 14h16v6H4zM8 7h.01M8 17h.01',
      page: (props) => <ClusterPage {...props} />,
    },
    { title: 'Tables', icon: 'M4 5h16v14H4zM4 10h16M10 5v14', page: (props) => <TablesPage {...props} /> },
    {
      title: 'Jobs',
      icon: 'M3 4h6v5H3zM15 4h6v5h-6zM9 15h6v5H9zM6 9v3h12V9M12 12v3',
      page: (props) => <JobsPage {...props} />,
    },
    { title: 'Lake', icon: 'M12 4l9 4-9 4-9-4zM3 12l9 4 9-4M3 16l9 4 9-4', page: (props) => <LakePage {...props} /> },
    { title: 'SQL', icon: 'M5 7l5 5-5 5M13 17h6', page: () => <SqlPage initialDatabase={dashboard?.database} /> },
  ];
  if (!dashboard) return always;
  const page = (): JSX.Element => <DashboardPage dashboard={dashboard} />;
  return [{ title: 'Dashboard', icon: 'M4 4v16h16M8 15l4-5 3 3 5-7', page }, ...always];
}

const nameOf = ({ title }: Section): string => title.toLowerCase();

function Console({ onToken }: { onToken(): void }): JSX.Element {
  const [name, ...path] = useRoute();
  const main = useRef<HTMLElement>(null);
  const loaded = useLoad(
    'cluster',
    async (signal, last: (Pick<PageProps, 'status'> & { dashboard: Dashboard | null }) | undefined) => ({
      status: await clusterStatus(signal),
      dashboard: last ? last.dashboard : await call('dashboard', {}, signal),
    }),
    refreshMs,
  );
  const sections = sectionsOf(loaded.value?.dashboard);
  const section = name ? sections.find((each) => nameOf(each) === name) : sections[0];
  useEffect(() => {
    document.title = section ? `${section.title} · Millrace` : 'Millrace';
  }, [section?.title]);
  if (loaded.failure?.status === 401) return <SignIn onToken={onToken} />;
  const status = loaded.value?.status;
  const nodes = status?.nodes;
  const problems = [status, ...(nodes ?? [])].flatMap((each) => each?.problems ?? []);
  const isSound = !loaded.failure && !problems.some(({ isOngoing }) => isOngoing);
  const signOut = (): void => {
    token.forget();
    onToken();
  };
  return (
    <div class="frame">
      <button type="button" class="skip" onClick={() => main.current?.focus()}>
        Skip to the page
      </button>
      <header class="side">
        <div class="brand">
          <img src="/console/icon.svg" alt="" /> Millrace
        </div>
        <nav aria-label="Pages">
          {sections.map((each) => (
            <a key={each.title} href={href(nameOf(each))} aria-current={each === section ? 'page' : undefined}>
              <svg viewBox="0 0 24 24" aria-hidden="true">
                <path d={each.icon} />
              </svg>
              {each.title}
            </a>
          ))}
        </nav>
        <footer>
          <span class={isSound ? 'dot good' : 'dot bad'} />
          {loaded.failure ? 'Not connected' : nodes ? counted(nodes.length, 'node') : 'Connecting'}
          {token.get() && (
            <button type="button" class="link" onClick={signOut}>
              Sign out
            </button>
          )}
        </footer>
      </header>
      <main ref={main} tabIndex={-1}>
        <Await loaded={loaded}>
          {({ status }) => section?.page({ status, path }) ?? <Empty title="There is no such page" />}
        </Await>
      </main>
    </div>
  );
}

/** Another token starts everything afresh. */
function App(): JSX.Element {
  const [attempt, setAttempt] = useState(0);
  return <Console key={attempt} onToken={() => setAttempt(attempt + 1)} />;
}

document.body.replaceChildren();
render(<App />, document.body);
