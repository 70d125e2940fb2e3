#!/usr/bin/env bash
# Writes the image that holds a pod's namespaces open, in the format of `docker save`. It only has to sleep.
set -euo pipefail
source "$(dirname "$0")/settings.sh"
mkdir "$lab/pause"
cd "$lab/pause"

copy_programs root "$(type -P sleep)"
chmod -R a+rX root
tar -C root -cf layer.tar .
cat >config.json <<END
{
  "os": "linux",
  "architecture": "$(go env GOHOSTARCH)",
  "config": { "User": "65535:65535", "Entrypoint": ["/usr/bin/sleep", "infinity"] },
  "rootfs": { "type": "layers", "diff_ids": ["sha256:$(sha256sum layer.tar | cut -d ' ' -f 1)"] }
}
END
echo "[{ \"Config\": \"config.json\", \"RepoTags\": [\"$PAUSE_IMAGE\"], \"Layers\": [\"layer.tar\"] }]" >manifest.json
tar -cf "$lab/pause.tar" manifest.json config.json layer.tar
rm -r "$lab/pause"
