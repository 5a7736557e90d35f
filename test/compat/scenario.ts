// What a release is made to store when it is pinned. The pinned files carry their own checks, so this may grow freely.

/** The pinned files must not expire. */
const kept = "'table.log.ttl' = '36500d'";
const tiered = `${kept}, 'table.datalake.enabled' = 'true', 'table.datalake.freshness' = '1d', 'snapshot.time-retained' = '36500d'`;
const buckets = (count: number) => `${kept}, 'bucket.num' = '${count}'`;
const sums = "'merge-engine' = 'aggregation', 'fields.default-aggregate-function' = 'sum'";

export const database = 'port';

export const functions = {
  'duty.mjs': "export const returns = 'INT';\nexport default (kilos) => (kilos === null ? null : kilos * 3);\n",
};

export const tables = {
  boats: `(boat INT PRIMARY KEY, port STRING, crew INT) WITH (${buckets(2)})`,
  catches: `(boat INT, trip INT, kilos INT, PRIMARY KEY (boat, trip) NOT ENFORCED) WITH (${buckets(2)}, 'bucket.key' = 'boat')`,
  licences: `(boat INT PRIMARY KEY, quota INT) WITH (${buckets(2)})`,
  skippers: `(skipper STRING PRIMARY KEY, boat INT) WITH (${buckets(1)}, 'table.changelog.image' = 'wal')`,
  grades: `(grade INT PRIMARY KEY, label STRING) WITH (${buckets(1)})`,
  signals: `(boat INT, knots INT, heard TIMESTAMP(3)) WITH (${buckets(3)})`,
  tides: `(day STRING, gauge INT, cm INT) PARTITIONED BY (day) WITH (${buckets(2)}, 'bucket.key' = 'gauge')`,
  samples: `(id INT PRIMARY KEY, flag BOOLEAN, tiny TINYINT, small SMALLINT, big BIGINT, single FLOAT, precise DOUBLE,
    price DECIMAL(30, 4), code CHAR(3), note VARCHAR(20), digest BYTES, day DATE, noon TIME(3), seen TIMESTAMP(9),
    instant TIMESTAMP_LTZ(6), marks ARRAY<INT>, tags MAP<STRING, INT>, spot ROW<x INT, y STRING>, doc VARIANT) WITH (${buckets(1)})`,
  charts: `(chart INT PRIMARY KEY, edition BIGINT, title STRING) WITH (${buckets(1)},
    'table.merge-engine' = 'versioned', 'table.merge-engine.versioned.ver-column' = 'edition')`,
  arrivals: `(boat INT PRIMARY KEY, berth INT) WITH (${buckets(1)}, 'table.merge-engine' = 'first_row')`,
  lockers: `(locker INT PRIMARY KEY, holder STRING, seq BIGINT, kind STRING) WITH (${buckets(1)},
    'sequence.field' = 'seq', 'rowkind.field' = 'kind')`,
  moorings: `(boat INT PRIMARY KEY, berth STRING, berth_at INT, litres INT, fuel_at INT) WITH (${buckets(1)},
    'merge-engine' = 'partial-update', 'fields.berth_at.sequence-group' = 'berth',
    'fields.fuel_at.sequence-group' = 'litres', 'fields.litres.aggregate-function' = 'sum')`,
  dues: `(boat INT PRIMARY KEY, pence BIGINT, hands BYTES) WITH (${buckets(2)}, ${sums}, 'fields.hands.agg' = 'rbm32')`,
  badges: `(hand STRING PRIMARY KEY, badge BIGINT) WITH (${buckets(2)}, 'auto-increment.fields' = 'badge')`,
  nets: `(net INT PRIMARY KEY, mesh INT, maker STRING, colour STRING) WITH (${buckets(1)})`,
  ice: `(boat INT PRIMARY KEY, tons BIGINT) WITH (${buckets(1)}, ${sums})`,
  buoys: "(buoy INT PRIMARY KEY, depth INT) WITH ('bucket.num' = '1', 'table.log.ttl' = '1ms')",
  auctions: `(lot INT, day STRING, pence INT, stamp BYTES, PRIMARY KEY (lot, day) NOT ENFORCED) PARTITIONED BY (day)
    WITH (${tiered}, 'bucket.num' = '2')`,
  weighings: `(lot INT, grams INT) WITH (${tiered}, 'bucket.num' = '1')`,
};

const ranked = (order: string, filter: string) =>
  `SELECT * FROM (SELECT *, ROW_NUMBER() OVER (PARTITION BY boat ORDER BY ${order}) AS n FROM catches) WHERE ${filter}`;

/** Materialized views, with every operator and every way to keep a join's side. */
export const views = {
  fast: 'SELECT boat, knots FROM signals WHERE knots > 4',
  readings: 'SELECT boat, reading FROM signals CROSS JOIN UNNEST(ARRAY[knots, boat]) AS u (reading)',
  numbers: 'SELECT boat FROM boats UNION ALL SELECT boat FROM licences',
  landings: 'SELECT boat, trip, port, kilos FROM catches JOIN boats USING (boat)',
  allowances:
    'SELECT c.boat, trip, port, quota FROM catches c JOIN boats b ON c.boat = b.boat LEFT JOIN licences l ON l.boat = c.boat',
  commands: 'SELECT skipper, port FROM skippers s FULL JOIN boats b ON s.boat = b.boat',
  graded:
    'SELECT boat, trip, label FROM catches c LEFT JOIN grades FOR SYSTEM_TIME AS OF PROCTIME() g ON g.grade = c.trip',
  totals: `SELECT boat, COUNT(*) AS trips, SUM(kilos) AS kilos, AVG(kilos * 1e0) AS mean, MIN(kilos) AS least_kilos,
    COUNT(DISTINCT kilos) AS sizes, CHAR_LENGTH(LISTAGG(CAST(kilos AS STRING))) AS digits,
    RB_CARDINALITY(RB_BUILD_AGG(kilos)) AS bits FROM catches GROUP BY boat`,
  fleets: 'SELECT port, crew, COUNT(*) AS boats FROM boats GROUP BY CUBE (port, crew)',
  hourly: `SELECT window_start, MAX(knots) AS knots FROM TABLE(TUMBLE(TABLE signals, DESCRIPTOR(heard), INTERVAL '1' HOUR))
    GROUP BY window_start, window_end`,
  best: ranked('kilos DESC, trip', 'n <= 2'),
  last_trips: ranked('trip DESC', 'n = 1'),
  podium: 'SELECT boat, trip, kilos FROM catches ORDER BY kilos DESC, boat, trip LIMIT 3',
  unlicensed: 'SELECT boat FROM boats EXCEPT SELECT boat FROM licences',
  duties: 'SELECT boat, trip, duty(kilos) AS pence FROM catches',
  ports: 'SELECT port, SUM(kilos) AS kilos FROM landings GROUP BY port',
  iced: 'SELECT boat, tons, crew FROM ice JOIN boats USING (boat)',
  takings: 'SELECT day, SUM(pence) AS pence FROM auctions GROUP BY day',
};

/** Jobs that INSERT starts: the sink's definition, and the query. */
export const inserts = {
  distances: [
    `(boat INT PRIMARY KEY, knots BIGINT) WITH (${buckets(1)}, ${sums})`,
    'SELECT boat, SUM(knots) FROM signals GROUP BY boat',
  ],
  homes: [
    `(skipper STRING PRIMARY KEY, port STRING) WITH (${buckets(1)})`,
    'SELECT skipper, port FROM skippers JOIN boats USING (boat)',
  ],
  resting: [
    `(boat INT PRIMARY KEY, trips BIGINT) WITH (${buckets(1)})`,
    'SELECT boat, COUNT(*) FROM catches GROUP BY boat',
  ],
};

export const definitions = [
  "CREATE FUNCTION duty AS 'duty' LANGUAGE JAVASCRIPT",
  ...Object.entries(tables).map(([name, definition]) => `CREATE TABLE ${name} ${definition}`),
  "INSERT INTO grades VALUES (1, 'prime'), (2, 'fair')",
  'CREATE VIEW crewed AS SELECT boat, crew FROM boats WHERE crew > 2',
];

export const jobs = [
  ...Object.entries(views).map(([name, query]) => `CREATE MATERIALIZED VIEW ${name} WITH (${buckets(1)}) AS ${query}`),
  `CREATE MATERIALIZED VIEW turned WITH (${buckets(1)}) AS SELECT boat AS crew, crew AS boat FROM boats WHERE crew > 0`,
  ...Object.entries(inserts).map(
    ([name, [definition, query]]) =>
      `CREATE TABLE ${name} ${definition}; SET 'pipeline.name' = '${name}'; INSERT INTO ${name} ${query}`,
  ),
  "CREATE MATERIALIZED VIEW census FRESHNESS = INTERVAL '99' DAY AS SELECT COUNT(*) AS grades FROM grades",
];

/** Inserts, updates and deletes that differ from round to round. */
export function writes(round: number): string[] {
  const [boat, day] = [round + 3, `d${round % 3}`];
  return [
    `INSERT INTO boats VALUES (1, 'Wick', ${round + 1}), (2, 'Oban', 3), (${boat}, '${round % 2 ? 'Wick' : 'Uig'}', 4)`,
    `DELETE FROM boats WHERE boat = ${boat - 2} AND boat > 2`,
    `INSERT INTO catches VALUES (1, ${round + 1}, ${40 - round}), (2, 1, ${round * 7}), (2, ${round + 2}, 9), (${boat}, 1, 12)`,
    `DELETE FROM catches WHERE boat = 1 AND trip = ${round - 1}`,
    `INSERT INTO licences VALUES (${boat - 1}, ${round * 100})`,
    `INSERT INTO skippers VALUES ('s${round % 3}', ${boat}), ('s9', ${1 + (round % 2)})`,
    `INSERT INTO signals VALUES (1, ${round + 3}, TIMESTAMP '2024-03-01 0${round % 2}:30:00')`,
    `INSERT INTO tides VALUES ('${day}', ${round}, ${round * 11}), ('d0', 7, ${round})`,
    `INSERT INTO charts VALUES (1, ${[5, 9, 7, 8, 12][round]}, 'title ${round}')`,
    `INSERT INTO arrivals VALUES (1, ${round}), (${boat}, ${round})`,
    `INSERT INTO lockers VALUES (1, 'holder ${round}', ${[5, 9, 7, 8, 12][round]}, '+I'), (${boat}, 'guest', 1, '+I'), (${boat - 1}, 'guest', 2, '-D')`,
    `INSERT INTO moorings VALUES (1, 'berth ${round}', ${[5, 9, 7, 8, 12][round]}, 10, ${round})`,
    `INSERT INTO dues VALUES (1, ${round + 1}, RB_BUILD(ARRAY[${round}, 70000]))`,
    `INSERT INTO ice VALUES (1, 2), (2, ${round}), (${boat}, 1)`,
    `INSERT INTO buoys VALUES (${round}, ${round * 5})`,
    `INSERT INTO auctions VALUES (1, 'd0', ${100 + round}, X'ff01'), (${boat}, '${day}', 50, X'00')`,
    `INSERT INTO weighings VALUES (${round}, ${round * 250})`,
  ];
}

export const samples = [
  {
    id: 1,
    flag: true,
    tiny: -128,
    small: 32767,
    big: -(2n ** 63n),
    single: 1.5,
    precise: 'NaN',
    price: '12345678901234567890123456.7891',
    code: 'abc',
    note: 'fjörður 🐟',
    digest: new Uint8Array([0, 255]),
    day: '0001-01-01',
    noon: '12:00:00.250',
    seen: '2024-02-29 23:59:59.123456789',
    instant: '1969-12-31 23:59:59.999999',
    marks: [1, null],
    tags: { a: 1 },
    spot: { x: 1, y: null },
    doc: { nested: [1, 'two', { three: 3.5 }] },
  },
  { id: 2 },
];

/** Run between the first writes and the second. */
export const changes = [
  "INSERT INTO nets VALUES (1, 40, 'Ross', 'green')",
  'ALTER TABLE nets DROP colour; ALTER TABLE nets RENAME maker TO mender; ALTER TABLE nets MODIFY mesh BIGINT',
  "ALTER TABLE nets ADD holes INT; INSERT INTO nets VALUES (2, 5000000000, 'Muir', 3)",
  "ALTER TABLE ice SET ('bucket.num' = '2')",
  "CALL sys.create_tag('auctions', 'audited'); CALL sys.create_branch('auctions', 'trial', 'audited')",
  "INSERT INTO `auctions$branch_trial` VALUES (90, 'd9', 1, NULL); CALL sys.tier('auctions$branch_trial')",
  "CALL sys.tier('weighings')",
  `CALL sys.maintain('${database}.buoys')`,
  "PAUSE JOB 'resting'",
];

/** Events for a table that sums and for a log table whose buckets take turns, so that a repeat shows in either. */
export function events(round: number): [table: string, row: object][] {
  return Array.from({ length: 6 }, (_, index) => [
    ['dues', { boat: 1 + (index % 3), pence: 1000 * (round + 1) }],
    ['signals', { boat: 2, knots: 10 * round + index, heard: '2024-03-01 02:00:00' }],
  ]).flat();
}

/** Queries whose answers the release gives from the pinned files, and every later release must give too. */
export const questions = [
  ...[...Object.keys({ ...tables, ...views, ...inserts }), 'turned', 'census', 'crewed'].map(
    (name) => `SELECT * FROM ${name}`,
  ),
  "SELECT * FROM auctions VERSION AS OF 'audited'",
  'SELECT * FROM `auctions$branch_trial`',
  'SELECT tag_name FROM `auctions$tags`',
  'SELECT * FROM boats WHERE boat = 1',
  'SHOW MATERIALIZED VIEWS',
  'SHOW PARTITIONS tides',
];

/** Run by whoever opens the pinned files, before the questions are asked again. */
export const sequel = [
  "RESUME JOB 'resting'",
  ...writes(3),
  "CALL sys.tier('auctions')",
  "CALL sys.tier('weighings')",
  ...writes(4),
];
