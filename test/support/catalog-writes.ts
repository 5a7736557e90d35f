/** Hears each write to the catalog as it is sent to NATS. */
export async function onCatalogWrite(cluster, listener) {
  const callback = (_, { subject, data }) =>
    listener(subject.split('.').slice(3).join('.'), data.length > 0 ? data : undefined);
  const subscription = cluster.connection.subscribe('$KV.millrace__catalog.>', { callback });
  await cluster.connection.flush();
  return subscription;
}
