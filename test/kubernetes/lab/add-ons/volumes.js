// Gives each claim a directory, as a local volume of the machine that the scheduler chose. Sizes are not enforced.
const { mkdir, rm } = require('node:fs/promises');
const { join } = require('node:path');

const PROVISIONER = 'lab.lhstar.test/local';
const PROVISIONED_BY = 'pv.kubernetes.io/provisioned-by';
const SELECTED_NODE = 'volume.kubernetes.io/selected-node';
const VOLUMES = '/api/v1/persistentvolumes';

const volumeName = (claim) => `pvc-${claim.metadata.uid}`;

function isWaiting({ metadata: { annotations = {}, deletionTimestamp }, spec }) {
  const isOurs = annotations['volume.kubernetes.io/storage-provisioner'] === PROVISIONER;
  return isOurs && annotations[SELECTED_NODE] && !spec.volumeName && !deletionTimestamp;
}

function isReleased({ metadata, spec, status }) {
  const isOurs = metadata.annotations?.[PROVISIONED_BY] === PROVISIONER;
  const isToGo = status.phase === 'Released' && spec.persistentVolumeReclaimPolicy === 'Delete';
  return isOurs && isToGo && !metadata.deletionTimestamp;
}

function volumeFor(claim, path) {
  const { namespace, name, uid, annotations } = claim.metadata;
  const onMachine = { key: 'kubernetes.io/hostname', operator: 'In', values: [annotations[SELECTED_NODE]] };
  return {
    metadata: { name: volumeName(claim), annotations: { [PROVISIONED_BY]: PROVISIONER } },
    spec: {
      accessModes: claim.spec.accessModes,
      capacity: { storage: claim.spec.resources.requests.storage },
      claimRef: { apiVersion: 'v1', kind: 'PersistentVolumeClaim', namespace, name, uid },
      local: { path },
      nodeAffinity: { required: { nodeSelectorTerms: [{ matchExpressions: [onMachine] }] } },
      persistentVolumeReclaimPolicy: 'Delete',
      storageClassName: claim.spec.storageClassName,
    },
  };
}

function provisionVolumes(api, directory) {
  return api.follow(['/api/v1/persistentvolumeclaims', VOLUMES], async (claims, volumes) => {
    const existing = new Set(volumes.map((volume) => volume.metadata.name));
    for (const claim of claims.filter(isWaiting).filter((each) => !existing.has(volumeName(each)))) {
      const path = join(directory, volumeName(claim));
      // Root's, like a new disk: a pod that is not root can write only if it has an fsGroup.
      await mkdir(path, { recursive: true, mode: 0o755 });
      await api.call('POST', VOLUMES, volumeFor(claim, path));
    }
    for (const { metadata } of volumes.filter(isReleased)) {
      await rm(join(directory, metadata.name), { recursive: true, force: true });
      await api.call('DELETE', `${VOLUMES}/${metadata.name}`);
    }
  });
}

module.exports = { provisionVolumes };
