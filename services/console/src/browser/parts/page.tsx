import type { TableName } from '@millrace/model';
import type { ComponentChildren, JSX } from 'preact';
import { useState } from 'preact/hooks';
import { fullName } from '../format.js';
import { href } from '../route.js';
import { Empty } from './states.js';

interface Titled {
  title: string;
  note?: ComponentChildren;
  actions?: ComponentChildren;
  children?: ComponentChildren;
}

export function Page({ title, note, actions, children }: Titled): JSX.Element {
  return (
    <>
      <header class="heading">
        <div>
          <h1>{title}</h1>
          <p>{note}</p>
        </div>
        {actions}
      </header>
      {children}
    </>
  );
}

export function Card({ title, note, actions, children }: Titled): JSX.Element {
  return (
    <section class="card" aria-label={title}>
      <header class="heading">
        <div>
          <h2>{title}</h2>
          {note && <p>{note}</p>}
        </div>
        {actions}
      </header>
      {children}
    </section>
  );
}

export function Figures({ figures }: { figures: readonly (readonly [name: string, value: string])[] }): JSX.Element {
  return (
    <dl class="figures">
      {figures.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function Choice<T extends string>(props: {
  label: string;
  value: T;
  options: readonly (readonly [value: T, text: string])[];
  onChange(value: T): void;
}): JSX.Element {
  return (
    <label class="choice">
      <span>{props.label}</span>
      <select value={props.value} onChange={({ currentTarget }) => props.onChange(currentTarget.value as T)}>
        {props.options.map(([value, text]) => (
          <option key={value} value={value}>
            {text}
          </option>
        ))}
      </select>
    </label>
  );
}

/** Each tab has an address: `base`, then its name in lower case. */
export function Tabs(props: {
  base: readonly string[];
  current: string | undefined;
  tabs: Readonly<Record<string, JSX.Element>>;
}): JSX.Element {
  const names = Object.keys(props.tabs);
  const slug = (name: string): string => name.toLowerCase().replaceAll(' ', '-');
  const current = names.find((name) => slug(name) === props.current) ?? names[0] ?? '';
  return (
    <section class="card">
      <nav class="tabs" aria-label="Views">
        {names.map((name) => (
          <a key={name} href={href(...props.base, slug(name))} aria-current={name === current ? 'page' : undefined}>
            {name}
          </a>
        ))}
      </nav>
      <div key={current}>{props.tabs[current]}</div>
    </section>
  );
}

const listedMax = 300;

/** A list to choose from beside the chosen item, which `path` names. */
export function Browser<T extends TableName>(props: {
  page: string;
  path: readonly string[];
  items: readonly T[];
  summary(item: T): ComponentChildren;
  children(item: T): ComponentChildren;
}): JSX.Element {
  const { page, items } = props;
  const [database, name, ...tab] = props.path;
  const [filter, setFilter] = useState('');
  const chosen = name ? items.find((item) => item.database === database && item.name === name) : items[0];
  const matching = items.filter((item) => fullName(item).toLowerCase().includes(filter.trim().toLowerCase()));
  return (
    <div class="browser">
      <nav class="card list" aria-label="Choose one">
        <input
          type="search"
          aria-label="Filter"
          placeholder="Filter"
          value={filter}
          onInput={({ currentTarget }) => setFilter(currentTarget.value)}
        />
        {matching.slice(0, listedMax).map((item) => (
          <a
            key={fullName(item)}
            href={href(page, item.database, item.name, ...tab)}
            aria-current={item === chosen ? 'page' : undefined}
          >
            <span title={fullName(item)}>{fullName(item)}</span>
            <small>{props.summary(item)}</small>
          </a>
        ))}
        {matching.length === 0 && <p class="list-note">Nothing matches.</p>}
        {matching.length > listedMax && <p class="list-note">Filter to see the other {matching.length - listedMax}.</p>}
      </nav>
      <div class="stack" key={chosen && fullName(chosen)}>
        {chosen ? (
          props.children(chosen)
        ) : (
          <Empty title={`${database}.${name} was not found`}>It may have been removed.</Empty>
        )}
      </div>
    </div>
  );
}
