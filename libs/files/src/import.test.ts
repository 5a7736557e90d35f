import assert from 'node:assert/strict';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import { formatType } from '@millrace/model';
import iconv from 'iconv-lite';
import { imported } from './testing/files.js';

const column = (name, kind, more = {}) => ({ name, type: { kind, ...more } });
const columns = [
  column('order_id', 'INT'),
  column('buyer', 'STRING'),
  column('total', 'DECIMAL', { precision: 10, scale: 2 }),
  column('day', 'DATE'),
];
const clean = 'order_id,buyer,total,day\n1,"Müller, Zoé",1234.5,2025-03-14\n2,,-0.25,2025-04-03\n';
const rows = [
  [1, 'Müller, Zoé', '1234.50', '2025-03-14'],
  [2, null, '-0.25', '2025-04-03'],
];
const dated = (first, second) => clean.replace('2025-03-14', first).replace('2025-04-03', second);
const german = 'order_id;buyer;total;day\n1;Müller, Zoé;1.234,50;14.03.2025\n2;;-0,25;03.04.2025\n';
const objects = rows.map(([order_id, buyer, total, day]) => ({ order_id, buyer, total: Number(total), day }));
const places = ({ bad }) => bad.map(([place]) => place);

const saved = {
  'as it is': clean,
  'with a byte-order mark': `\ufeff${clean}`,
  'in UTF-16 with a mark': iconv.encode(clean, 'utf-16le', { addBOM: true }),
  'in UTF-16 without one': iconv.encode(clean, 'utf-16be'),
  'in UTF-32': iconv.encode(clean, 'utf-32le', { addBOM: true }),
  'with CRLF': clean.replaceAll('\n', '\r\n'),
  'with CR': clean.replaceAll('\n', '\r'),
  'with mixed line ends and no last one': clean.replace('\n', '\r\n').trimEnd(),
  'with gzip': gzipSync(clean),
  'with semicolons and decimal commas': german,
  "with Excel's line for the separator": `sep=;\n${german}`,
  'with tabs': german.replaceAll(';', '\t'),
  'with another spelling of the header': clean.replace('order_id,buyer', ' Order ID ,BUYER'),
  'with blank rows': `\n${clean.replace('\n2', '\n  \n,,,\n2')}\n\n`,
  'in a Markdown code block': `\`\`\`csv\n${clean}\`\`\`\n`,
  'with a title': `Orders of the week,,,\nExported,2025-05-01\n\n${clean}`,
  'with an empty column at the end': clean.replaceAll('\n', ',\n'),
  'with every cell in quotes': `"order_id","buyer","total","day"\n"1","Müller, Zoé","1,234.5","2025-03-14"\n"2","","(0.25)","2025-04-03"\n`,
  'with spaces after commas': clean.replace(/,(?! )/g, ', '),
  'with days first': dated('14/03/2025', '03/04/2025'),
  'with months first': dated('3/14/25', '4/3/25'),
  'with names of months': dated('14 Mar 2025', '"April 3rd, 2025"'),
  'with other dates': dated('2025年3月14日', '20250403'),
  'as a JSON array': JSON.stringify(objects, null, 2),
  'as JSON Lines': objects.map((object) => `${JSON.stringify(object)}\r\n\r\n`).join(''),
  'as indented JSON objects': objects.map((object) => JSON.stringify(object, null, 2)).join('\n'),
};

for (const [how, content] of Object.entries(saved)) {
  test(`a file saved ${how} gives the same rows`, async () => {
    const result = await imported(content, columns);
    assert.deepEqual([result.rows, result.bad], [rows, []]);
  });
}

const ambiguous = [
  [
    dated('05/06/2025', '03/04/2025'),
    /line 2, column 'day': '05\/06\/2025'.*--date-order/,
    { dateOrder: 'mdy' },
    [0, 3, '2025-05-06'],
  ],
  [dated('14/03/2025', '04/23/2025'), /day first.*line 3 its month/, { dateOrder: 'dmy' }, [0, 3, '2025-03-14']],
  [dated('25/03/14', '25/04/03'), /year of two digits/, { dateOrder: 'ymd' }, [1, 3, '2025-04-03']],
  ['order_id;total\n1;1.250\n', /'1.250'.*--decimal/, { decimal: 'comma' }, [0, 2, '1250.00']],
  ['order_id,total\n1,"1,250"\n', /'1,250'.*--decimal/, { decimal: 'comma' }, [0, 2, '1.25']],
  [
    iconv.encode(clean, 'cp1252'),
    /line 2: .*--encoding windows-1252 reads 'Müller'/,
    { encoding: 'cp1252' },
    [0, 1, 'Müller, Zoé'],
  ],
  [
    iconv.encode('order_id,buyer\n1,王小明\n', 'gbk'),
    /--encoding gbk reads '王小明'/,
    { encoding: 'gbk' },
    [0, 1, '王小明'],
  ],
  ['1,Ann\n', /none of them.*--header/, { header: ['order_id', 'buyer'] }, [0, 1, 'Ann']],
  ['order_id,buyr\n1,Ann\n', /'buyr'.*did you mean 'buyer'.*--ignore/, { ignore: ['buyr'] }, [0, 1, null]],
];

test('an ambiguous file is refused with the flag that settles it', async () => {
  for (const [content, message, options, [row, index, value]] of ambiguous) {
    await assert.rejects(imported(content, columns), { message });
    assert.equal((await imported(content, columns, options)).rows[row][index], value);
  }
});

test('the last row of a long file settles the dates of the first', async () => {
  const result = await imported(`day\n${'03/04/2025\n'.repeat(15_000)}03/24/2025\n`, columns);
  assert.deepEqual([result.rows.length, result.rows[0][3]], [15_001, '2025-03-04']);
});

test('numbers are taken for dates only when told how, and ids that lost digits never', async () => {
  const at = [column('at', 'TIMESTAMP', { precision: 0 }), column('id', 'BIGINT')];
  const result = await imported('at,id\n45730.5,1\n1741953600000,1e3\n2025-03-14 1:05 PM,1.23457E+15\n', at);
  assert.deepEqual(result.rows, [['2025-03-14 12:00:00', 1000n]]);
  assert.match(result.bad.join('\n'), /^2,.*--date-numbers.*\n4,.*has lost digits/);
  for (const [dateNumbers, number] of [
    ['serial', '45730.5'],
    ['seconds', '1741953600'],
  ]) {
    assert.equal((await imported(`at\n${number}\n`, at, { dateNumbers })).rows[0][0], '2025-03-14 12:00:00');
  }
});

test('bad CSV rows are reported by line, and a stray quote costs one line', async () => {
  const lines = [
    'order_id,buyer',
    '1,"two',
    'lines"',
    'x,Ann',
    '3,"stray',
    '4,Bo',
    '5,a,b',
    '6',
    '7,"say ""hi"""',
    '9,5" nail',
    'Total,42',
  ];
  const result = await imported(lines.join('\n'), columns);
  assert.deepEqual(
    result.rows.map((row) => row.slice(0, 2)),
    [
      [1, 'two\nlines'],
      [4, 'Bo'],
      [7, 'say "hi"'],
      [9, '5" nail'],
    ],
  );
  assert.deepEqual(places(result), [4, 5, 7, 8, 11]);
  assert.match(result.bad[4][1], /looks like totals/);
  const unclosed = await imported('order_id,buyer\n1,"open\n2,Bo\n', columns);
  assert.deepEqual([unclosed.rows.length, places(unclosed)], [1, [2]]);
});

test('lines are counted through cells and characters that span the pieces of a file', async () => {
  const long = '王\r\n'.repeat(40_000);
  const result = await imported(`order_id,buyer\r\n1,"${long}"\r\nx,y\r\n`, columns);
  assert.deepEqual([result.rows[0][1] === long, places(result)], [true, [40_003]]);
});

test('a broken JSON row spoils no other, and a cut file is reported', async () => {
  const lines = await imported('{"order_id":1}\n{"order_id":\n[2]\n{"order_id":4}\n', columns);
  assert.deepEqual([lines.rows.length, places(lines)], [2, [2, 3]]);
  const array = await imported(
    '[\n{"order_id":1,\n{"buyer":"]}\\""},\n7,\n{"order_id":oops},\n{"order_id":5},\n{"ord',
    columns,
  );
  assert.deepEqual(
    [array.rows.map((row) => row[0] ?? row[1]), places(array)],
    [
      [']}"', 5],
      [2, 4, 5, 7],
    ],
  );
});

test('bytes that the given encoding lacks make a bad row, not a changed one', async () => {
  const content = Buffer.concat([Buffer.from(clean), Buffer.from('3,Zo\xe9,1,\n', 'latin1')]);
  await assert.rejects(imported(content, columns), /line 4.*--encoding utf-8/);
  const result = await imported(content, columns, { encoding: 'utf-8' });
  assert.deepEqual([result.rows, places(result)], [rows, [4]]);
});

test('files that cannot be read get a coded error', async () => {
  const cases = [
    ['', /is empty/],
    [gzipSync(clean).subarray(0, 30), /damaged gzip/],
    ['PK\x03\x04', /Excel workbook/],
    ['PAR1 cut short', /cannot be read as Parquet/],
    ['buyer,Buyer\na,b\n', /'buyer' twice/],
  ];
  for (const [content, message] of cases)
    await assert.rejects(imported(content, columns), { name: 'MillraceError', message });
});

test('a column that the table lacks is left out with a notice', async () => {
  const result = await imported('order_id,remarks\n1,late\n', columns);
  assert.deepEqual(result.rows, [[1, null, null, null]]);
  assert.match(result.notices[0], /left out.*'remarks'/);
});

test('an inferred type holds every value of its column', async () => {
  const cases = [
    [['1', '-9223372036854775808'], 'BIGINT'],
    [['1', '9223372036854775808'], 'DECIMAL(38, 0)'],
    [['1', '31.95376472', 'n/a', '0.30000000000000004', '1e-7'], 'DOUBLE'],
    [['1.5', '12345678901234567.89'], 'DECIMAL(38, 2)'],
    [['12,5', '1.234,5'], 'DOUBLE'],
    [['02134', '10001'], 'STRING'],
    [['+4930123', '555 123 456'], 'STRING'],
    [['1.2.10', '1.2.11'], 'STRING'],
    [['TRUE', 'false'], 'BOOLEAN'],
    [['2025-03-14', '14.03.2025'], 'DATE'],
    [['2001/01/01 00:47', '2025-03-14 09:15:02.1234'], 'TIMESTAMP(6)'],
    [['2025-03-14T09:15:02+08:00'], 'TIMESTAMP_LTZ(0)'],
    [['09:15:02'], 'TIME(0)'],
  ];
  for (const [values, type] of cases) {
    const result = await imported(`Report\n\nn;v\n${values.map((value) => `1;${value}\n`).join('')}`);
    assert.deepEqual([formatType(result.fields[1].type), result.rows.length], [type, values.length], String(values));
  }
  const spoilt = await imported('n\n1\n2\nabout 3\n');
  assert.deepEqual(spoilt.notices, ["column 'n' is a STRING because of 'about 3' on line 4"]);
  const json = await imported('{"__proto__":"12","b":[1]}\n{"c":12345678901234567,"b":2}');
  const spelt = json.fields.map(({ name, type }) => `${name} ${formatType(type)}`);
  assert.deepEqual([spelt, json.rows[1][2]], [['__proto__ STRING', 'b VARIANT', 'c BIGINT'], 12345678901234567n]);
});
