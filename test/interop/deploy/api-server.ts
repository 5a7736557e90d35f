import { serve } from './checkout.js';

/** As much of Kubernetes's API as a dry run asks for. It knows the kinds of `manifests`, and holds `objects`. */
export function serveApi(manifests, objects): Promise<string> {
  const pathOf = (version) => (version === 'v1' ? '/api/v1' : `/apis/${version}`);
  const versions = [...new Set(manifests.map(({ apiVersion }) => apiVersion))];
  const groups = versions
    .filter((groupVersion) => groupVersion !== 'v1')
    .map((groupVersion) => ({ name: groupVersion.split('/')[0], versions: [{ groupVersion, version: 'v1' }] }));
  const replies = {
    '/version': { major: '1', minor: '33', gitVersion: 'v1.33.0' },
    '/api': { kind: 'APIVersions', versions: ['v1'] },
    '/apis': { kind: 'APIGroupList', groups },
  };
  for (const groupVersion of versions) {
    const kinds = new Set(manifests.filter(({ apiVersion }) => apiVersion === groupVersion).map(({ kind }) => kind));
    const resources = [...kinds].map((kind) => ({
      kind,
      name: `${kind.toLowerCase()}s`,
      namespaced: true,
      verbs: ['get'],
    }));
    replies[pathOf(groupVersion)] = { kind: 'APIResourceList', groupVersion, resources };
  }
  for (const object of objects) {
    const { apiVersion, kind, metadata } = object;
    replies[`${pathOf(apiVersion)}/namespaces/${metadata.namespace}/${kind.toLowerCase()}s/${metadata.name}`] = object;
  }
  const missing = { kind: 'Status', apiVersion: 'v1', status: 'Failure', reason: 'NotFound', code: 404 };
  return serve((request, response) => {
    const reply = replies[request.url.split('?')[0]];
    response.writeHead(reply ? 200 : 404, { 'Content-Type': 'application/json' }).end(JSON.stringify(reply ?? missing));
  });
}
