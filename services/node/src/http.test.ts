import assert from 'node:assert/strict';
import { once } from 'node:events';
import { request } from 'node:http';
import { test } from 'node:test';
import { silentLogger } from '@millrace/actor';
import { MillraceError } from '@millrace/model';
import { startHttp, textReply } from './http.js';
import { isLoopback, refusalOf } from './http-guard.js';

const routes = [
  { method: 'GET', path: '/open', isOpen: true, handle: () => textReply(200, 'ok') },
  { method: 'POST', path: '/guarded', handle: () => textReply(200, 'ok') },
  { method: 'GET', path: '/busy', handle: () => Promise.reject(new MillraceError('UNAVAILABLE', 'busy')) },
];

async function serve(t, token?) {
  const { port, close } = await startHttp({ host: '127.0.0.1', port: 0, token, routes, logger: silentLogger });
  t.after(close);
  const statusOf = async (method, path, headers = {}) => {
    const [response] = await once(request({ host: '127.0.0.1', port, method, path, headers }).end(), 'response');
    return response.resume().statusCode;
  };
  return { port, statusOf };
}

test('routes go by path and method', async (t) => {
  const { statusOf } = await serve(t);
  const asked = [
    ['GET', '/open?a=1'],
    ['HEAD', '/open'],
    ['POST', '/open'],
    ['GET', '/open/'],
    ['GET', '/busy'],
  ];
  assert.deepEqual(await Promise.all(asked.map(([method, path]) => statusOf(method, path))), [200, 200, 405, 404, 503]);
});

test('on loopback, programs and its own pages are served, and other sites are not', async (t) => {
  const { port, statusOf } = await serve(t);
  const cases = [
    [{}, 200],
    [{ Host: `localhost:${port}`, Origin: `http://localhost:${port}`, 'Sec-Fetch-Site': 'same-origin' }, 200],
    [{ Host: `[::1]:${port}` }, 200],
    [{ Host: `rebound.example:${port}`, Origin: `http://rebound.example:${port}` }, 403],
    [{ Host: '127.0.0.1.example' }, 403],
    [{ Origin: 'http://other.example' }, 403],
    [{ Origin: 'http://127.0.0.1:1' }, 403],
    [{ Origin: 'null' }, 403],
    [{ 'Sec-Fetch-Site': 'cross-site', 'Sec-Fetch-Dest': 'script' }, 403],
  ];
  for (const [headers, status] of cases)
    assert.equal(await statusOf('POST', '/guarded', headers), status, JSON.stringify(headers));
});

test('a token, once set, is needed for all but the open routes', async (t) => {
  const { statusOf } = await serve(t, () => 'sesame');
  assert.equal(await statusOf('GET', '/open'), 200);
  assert.equal(await statusOf('POST', '/guarded?token=sesame'), 401);
  for (const given of ['Bearer sesam', 'Bearer sesame2', 'Bearer ', 'sesame'])
    assert.equal(await statusOf('POST', '/guarded', { Authorization: given }), 401);
  assert.equal(await statusOf('POST', '/guarded', { Authorization: 'bearer sesame', Host: 'millrace.example' }), 200);
});

test('a server that is bound elsewhere serves guarded routes only for a token', () => {
  assert.deepEqual(['127.0.0.1', '::1', '0.0.0.0', '::', '10.127.0.1'].map(isLoopback), [
    true,
    true,
    false,
    false,
    false,
  ]);
  for (const token of [undefined, ''])
    assert.equal(refusalOf({ host: 'localhost', authorization: 'Bearer ' }, token, false).status, 403);
  assert.equal(refusalOf({ authorization: 'Bearer a' }, 'a', false), undefined);
});
