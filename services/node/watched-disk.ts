import type { HangWatch } from '../../lib/cluster';
import type { AppendFile, Disk } from '../../lib/runtime';

/** The same disk, with every call under watch. A disk that hangs gives no error to go by. */
export function watchedDisk(disk: Disk, watch: HangWatch): Disk {
  const watchedFile = (file: AppendFile, path: string): AppendFile => {
    const [writing, syncing] = [`writing ${path}`, `syncing ${path}`];
    return {
      append: (chunks) => watch.track(writing, file.append(chunks)),
      sync: () => watch.track(syncing, file.sync()),
      close: () => watch.track(`closing ${path}`, file.close()),
    };
  };
  return {
    makeDirectory: (path) => watch.track(`making ${path}`, disk.makeDirectory(path)),
    list: (path) => watch.track(`listing ${path}`, disk.list(path)),
    read: (path, offset, length) => watch.track(`reading ${path}`, disk.read(path, offset, length)),
    openForAppend: async (path, keepBytes) =>
      watchedFile(await watch.track(`opening ${path}`, disk.openForAppend(path, keepBytes)), path),
    replace: (path, contents) => watch.track(`writing ${path}`, disk.replace(path, contents)),
    create: (path, contents) => watch.track(`writing ${path}`, disk.create(path, contents)),
    remove: (path) => watch.track(`removing ${path}`, disk.remove(path)),
    syncDirectory: (path) => watch.track(`syncing ${path}`, disk.syncDirectory(path)),
    lock: (path) => watch.track(`locking ${path}`, disk.lock(path)),
  };
}
