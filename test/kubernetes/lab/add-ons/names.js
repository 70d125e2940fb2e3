// Keeps a hosts file, which dnsmasq serves, with the address records of Kubernetes' DNS specification.
const { renameSync, writeFileSync } = require('node:fs');
const { join } = require('node:path');

function recordsOf({ metadata, spec }, slices) {
  const name = `${metadata.name}.${metadata.namespace}.svc.cluster.local`;
  if (spec.clusterIP !== 'None') return spec.clusterIP ? [`${spec.clusterIP} ${name}`] : [];
  // With publishNotReadyAddresses, the controller manager marks every endpoint ready.
  return slices
    .filter((slice) => slice.metadata.namespace === metadata.namespace)
    .filter((slice) => slice.metadata.labels?.['kubernetes.io/service-name'] === metadata.name)
    .flatMap((slice) => slice.endpoints ?? [])
    .filter((endpoint) => endpoint.conditions?.ready !== false)
    .map(({ addresses: [address], hostname }) => {
      return `${address} ${hostname ?? address.replaceAll('.', '-')}.${name} ${name}`;
    });
}

function publishNames(api, directory) {
  let published;
  return api.follow(['/api/v1/services', '/apis/discovery.k8s.io/v1/endpointslices'], (services, slices) => {
    const text = `${services.flatMap((service) => recordsOf(service, slices)).join('\n')}\n`;
    if (text === published) return;
    // dnsmasq ignores a file whose name starts with a dot.
    writeFileSync(join(directory, '.cluster'), text);
    renameSync(join(directory, '.cluster'), join(directory, 'cluster'));
    published = text;
  });
}

module.exports = { publishNames };
