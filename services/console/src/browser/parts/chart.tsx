import type { JSX, RefObject } from 'preact';
import { useLayoutEffect, useRef, useState } from 'preact/hooks';
import { compact, grouped, isNumeric } from '../format.js';
import type { Cell, Result } from '../protocol.js';
import { linePath, ticksOf } from './scale.js';
import { Empty } from './states.js';

interface Series {
  readonly name: string;
  readonly cells: readonly Cell[];
  readonly values: readonly (number | undefined)[];
}

interface Plotted {
  readonly labels: readonly string[];
  readonly series: readonly Series[];
}

const seriesMax = 6;
const pointsMax = 500;
/** So few bars lie on their side, with room for their names. */
const rankedMax = 6;
const [height, top, bottom, left, right] = [190, 8, 24, 46, 8];
const labelCharsMax = 23;
const charWidth = 6.5;

export const hue = (index: number): string => `hue-${index % seriesMax}`;

function numberOf(cell: Cell): number | undefined {
  return cell !== null && Number.isFinite(Number(cell)) ? Number(cell) : undefined;
}

/** The first column labels the rows, and each numeric one after it is a series. */
export function Chart({ result: { columns, rows }, kind }: { result: Result; kind: 'lines' | 'bars' }): JSX.Element {
  const shown = rows.slice(-pointsMax);
  const series = columns.flatMap(({ name, type }, index) => {
    if (!isNumeric(type) || (index === 0 && columns.length > 1)) return [];
    const cells = shown.map((row) => row[index] ?? null);
    return [{ name, cells, values: cells.map(numberOf) }];
  });
  const [first] = series;
  if (!first) return <Empty title="Nothing to chart">Select a label first, then one or more numeric columns.</Empty>;
  if (rows.length === 0) return <Empty title="No rows yet" />;
  const labels = shown.map((row, index) => (columns.length > 1 ? (row[0] ?? 'NULL') : String(index + 1)));
  const isRanked = series.length === 1 && rows.length <= rankedMax && first.values.every((value = 0) => value >= 0);
  if (kind === 'bars' && isRanked) return <Ranking labels={labels} series={first} />;
  return (
    <>
      <Plot labels={labels} series={series.slice(0, seriesMax)} kind={kind} />
      {(rows.length > pointsMax || series.length > seriesMax) && (
        <p class="notice">
          A chart shows the last {pointsMax} rows of the first {seriesMax} series.
        </p>
      )}
    </>
  );
}

export function Meter({ share, color = 0 }: { share: number; color?: number }): JSX.Element {
  return (
    <span class={`meter ${hue(color)}`}>
      <span style={{ width: `${100 * (share || 0)}%` }} />
    </span>
  );
}

function Ranking({ labels, series }: { labels: readonly string[]; series: Series }): JSX.Element {
  const most = Math.max(...series.values.map((value) => value ?? 0));
  return (
    <ul class="ranking" aria-label={series.name}>
      {labels.map((label, index) => (
        <li>
          <bdi>{label}</bdi>
          <b>{grouped(series.cells[index])}</b>
          <Meter share={(series.values[index] ?? 0) / most} />
        </li>
      ))}
    </ul>
  );
}

function useWidth(): [RefObject<HTMLDivElement>, number] {
  const ref = useRef<HTMLDivElement>(null);
  const [width, setWidth] = useState(400);
  useLayoutEffect(() => {
    const observer = new ResizeObserver(([entry]) => setWidth(Math.max(120, entry?.contentRect.width ?? 0)));
    if (ref.current) observer.observe(ref.current);
    return () => observer.disconnect();
  }, []);
  return [ref, width];
}

/** The legend gives the exact values of one row: the last, or that which the pointer or the arrow keys choose. */
function Plot({ labels, series, kind }: Plotted & { kind: 'lines' | 'bars' }): JSX.Element {
  const [ref, width] = useWidth();
  const [pointed, setPointed] = useState<number>();
  const within = (index: number): number => Math.max(0, Math.min(labels.length - 1, index));
  const chosen = within(pointed ?? labels.length);
  const ticks = ticksOf(series.flatMap(({ values }) => values.filter((value) => value !== undefined)));
  const [low, high] = [ticks[0] ?? 0, ticks.at(-1) ?? 1];
  const band = (width - left - right) / labels.length;
  const x = (index: number): number => left + band * (index + 0.5);
  const y = (value: number): number => top + ((high - value) / (high - low)) * (height - top - bottom);
  const labelWidth = Math.min(labelCharsMax, Math.max(...labels.map(({ length }) => length))) * charWidth;
  const stride = Math.ceil((labelWidth + 20) / band);
  const fits = (index: number): boolean => x(index) > labelWidth / 2 && x(index) + labelWidth / 2 < width;
  const barWidth = Math.min(56, (band * 0.72) / series.length);
  const onKeyDown = (event: KeyboardEvent): void => {
    const next = { ArrowLeft: chosen - 1, ArrowRight: chosen + 1, Home: 0, End: labels.length }[event.key];
    if (next === undefined) return;
    event.preventDefault();
    setPointed(within(next));
  };
  const readout = series.map(({ name, cells }) => `${name} ${grouped(cells[chosen])}`).join(', ');
  const marks = ({ values }: Series, order: number): JSX.Element | JSX.Element[] =>
    kind === 'lines' ? (
      <>
        <path class="line" d={linePath(values.map((value, at) => (value === undefined ? value : [x(at), y(value)])))} />
        {values[chosen] !== undefined && <circle cx={x(chosen)} cy={y(values[chosen])} r={4} />}
      </>
    ) : (
      values.map((value = 0, at) => (
        <rect
          x={x(at) + barWidth * (order - series.length / 2)}
          y={y(Math.max(0, value))}
          width={barWidth}
          height={Math.abs(y(value) - y(0))}
          rx={2}
        />
      ))
    );
  return (
    <div class="chart">
      <div class="legend">
        {series.map(({ name, cells }, order) => (
          <span>
            <span class={`dot ${hue(order)}`} />
            <bdi>{name}</bdi> <b>{grouped(cells[chosen])}</b>
          </span>
        ))}
        <bdi class="at">{labels[chosen]}</bdi>
      </div>
      <div
        ref={ref}
        role="slider"
        tabIndex={0}
        aria-label="Row of the chart"
        aria-valuemin={1}
        aria-valuemax={labels.length}
        aria-valuenow={chosen + 1}
        aria-valuetext={`${labels[chosen]}: ${readout}`}
        onKeyDown={onKeyDown}
        onPointerMove={({ clientX, currentTarget }) =>
          setPointed(Math.floor((clientX - currentTarget.getBoundingClientRect().left - left) / band))
        }
        onPointerLeave={() => setPointed(undefined)}
        onBlur={() => setPointed(undefined)}
      >
        <svg height={height} aria-hidden="true">
          {pointed !== undefined && (
            <rect class="band" x={x(chosen) - band / 2} y={top} width={band} height={height - top - bottom} />
          )}
          {ticks.map((tick) => (
            <>
              <line x1={left} x2={width - right} y1={y(tick)} y2={y(tick)} />
              <text x={left - 8} y={y(tick) + 4} text-anchor="end">
                {compact(tick)}
              </text>
            </>
          ))}
          {labels.map(
            (label, index) =>
              index % stride === 0 &&
              fits(index) && (
                <text x={x(index)} y={height - 5} text-anchor="middle">
                  {label.length > labelCharsMax ? `${label.slice(0, labelCharsMax - 1)}…` : label}
                </text>
              ),
          )}
          {series.map((each, order) => (
            <g class={hue(order)}>{marks(each, order)}</g>
          ))}
        </svg>
      </div>
    </div>
  );
}
